"""Order a symmetric pattern so that its Cholesky factor fills in little, and count the fill meanwhile.

Approximate minimum degree: Amestoy, Davis and Duff (1996), with the least mean fill as the score (Rothberg and
Eisenstat 1998), which halves the work of a factor on meshes. SciPy gives no ordering without the factor itself.
An eliminated variable becomes an element, which lists the clique that it leaves, so the graph never grows.

    repeat
        p = a variable of least score
        Lp = the variables next to p or in its elements, which p absorbs       column p of the factor
        find |Le ∖ Lp| for each element e that meets Lp
        for i in Lp
            drop from the list of i what Lp covers, and add p
            degree(i) = |its variables| + |Lp ∖ i| + Σ |Le ∖ Lp|              a bound from above
            score(i) = (degree(i)² − |Lp ∖ i|²) / the variables merged in i
        merge the variables of Lp whose lists are equal

A node is known by its offset in the table `node`, where the fields below follow each other.
"""

import math

from gerk_cli.compiled import Pointer, kernel

START, LENGTH, ELEMENTS, SIZE, DEGREE, MARK, NEXT, PREVIOUS, FIELDS = range(9)
"""A node's list in `lists` has its ELEMENTS first. SIZE counts merged variables, and is negative within Lp.

A node that was merged or absorbed has no MARK and no LENGTH, and its START is the node that took it in.
"""
FREE, HALF, LEFT, STAMP, LEAST, STEPS, WORK, COUNTERS = range(8)
"""The entries of `state`: the end of the lists, the half that they are in, the variables that are left, and so on."""
NONE = -1


@kernel
def eliminate(
    n: int,
    node: Pointer,
    lists: Pointer,
    room: int,
    by_score: Pointer,
    by_hash: Pointer,
    state: Pointer,
    steps: Pointer,
    until: int,
) -> int:
    """Goes on until the WORK reaches `until`. `steps` gets each pivot, its size, and the size of its Lp."""
    if state[WORK] == 0:
        for i in range(0, n * FIELDS, FIELDS):
            if node[i + SIZE]:
                _link(i, _score(node[i + DEGREE], 0, 1), node, by_score)
    while state[LEFT] and state[WORK] < until:
        while by_score[state[LEAST]] == NONE:
            state[LEAST] += 1
        p, left = by_score[state[LEAST]], state[LEFT]
        if state[FREE] + node[p + DEGREE] > (state[HALF] + 1) * room:
            _compact(n, node, lists, room, state)
        _make_element(p, node, lists, by_score, state)
        _count_outside(p, node, lists, state)
        _prune(p, n, node, lists, by_hash, state)
        state[STAMP] += n + 1
        _merge(p, node, lists, by_hash, state)
        _finish(p, node, lists, by_score, state)
        at = 3 * state[STEPS]
        steps[at], steps[at + 1], steps[at + 2] = p // FIELDS, left - state[LEFT], node[p + DEGREE]
        state[STEPS] += 1
    return 0


def _link(i: int, score: int, node: Pointer, by_score: Pointer) -> None:
    """The first in a chain has the complement of its score as PREVIOUS."""
    first = by_score[score]
    node[i + NEXT], node[i + PREVIOUS] = first, ~score
    if first != NONE:
        node[first + PREVIOUS] = i
    by_score[score] = i


def _unlink(i: int, node: Pointer, by_score: Pointer) -> None:
    before, after = node[i + PREVIOUS], node[i + NEXT]
    if after != NONE:
        node[after + PREVIOUS] = before
    if before >= 0:
        node[before + NEXT] = after
    else:
        by_score[~before] = after


def _absorb(i: int, into: int, node: Pointer) -> None:
    node[i + START], node[i + LENGTH], node[i + SIZE], node[i + MARK] = into, 0, 0, 0


def _compact(n: int, node: Pointer, lists: Pointer, room: int, state: Pointer) -> None:
    """Copies the lists that are in use to the other half."""
    state[HALF] = 1 - state[HALF]
    free = state[HALF] * room
    for i in range(0, n * FIELDS, FIELDS):
        if node[i + LENGTH]:
            for k in range(node[i + LENGTH]):
                lists[free + k] = lists[node[i + START] + k]
            node[i + START] = free
            free += node[i + LENGTH]
    state[FREE] = free


def _make_element(p: int, node: Pointer, lists: Pointer, by_score: Pointer, state: Pointer) -> None:
    _unlink(p, node, by_score)
    state[LEFT] -= node[p + SIZE]
    node[p + SIZE] = 0
    free, degree, variables = state[FREE], 0, node[p + START] + node[p + ELEMENTS]
    for at in range(node[p + START], variables + 1):
        # The elements of p in turn, and last its own variables.
        start, stop = variables, node[p + START] + node[p + LENGTH]
        if at < variables:
            e = lists[at]
            start, stop = node[e + START], node[e + START] + node[e + LENGTH]
            _absorb(e, p, node)
        for k in range(start, stop):
            i = lists[k]
            if node[i + SIZE] > 0:
                degree += node[i + SIZE]
                node[i + SIZE] = -node[i + SIZE]
                _unlink(i, node, by_score)
                lists[free] = i
                free += 1
    node[p + START], node[p + LENGTH], node[p + DEGREE] = state[FREE], free - state[FREE], degree
    state[FREE] = free
    state[WORK] += 1


def _count_outside(p: int, node: Pointer, lists: Pointer, state: Pointer) -> None:
    """Leaves STAMP + |Le ∖ Lp| as the MARK of each element that meets Lp."""
    stamp = state[STAMP]
    for at in range(node[p + START], node[p + START] + node[p + LENGTH]):
        i = lists[at]
        state[WORK] += node[i + LENGTH]
        for k in range(node[i + START], node[i + START] + node[i + ELEMENTS]):
            e = lists[k]
            if node[e + MARK] >= stamp:
                node[e + MARK] += node[i + SIZE]
            elif node[e + MARK]:
                node[e + MARK] = stamp + node[e + DEGREE] + node[i + SIZE]


def _prune(p: int, n: int, node: Pointer, lists: Pointer, by_hash: Pointer, state: Pointer) -> None:
    """Shortens the lists of Lp and hashes them. A variable with nothing outside Lp is eliminated with p."""
    for at in range(node[p + START], node[p + START] + node[p + LENGTH]):
        i = lists[at]
        start, degree, total = node[i + START], 0, 0
        end = start
        for k in range(start, start + node[i + ELEMENTS]):
            e = lists[k]
            if node[e + MARK] > state[STAMP]:
                degree, total = degree + node[e + MARK] - state[STAMP], total + e
                lists[end] = e
                end += 1
            elif node[e + MARK]:
                _absorb(e, p, node)
        middle = end
        for k in range(start + node[i + ELEMENTS], start + node[i + LENGTH]):
            j = lists[k]
            if node[j + SIZE] > 0:
                degree, total = degree + node[j + SIZE], total + j
                lists[end] = j
                end += 1
        if degree == 0:
            node[p + DEGREE] += node[i + SIZE]
            state[LEFT] += node[i + SIZE]
            _absorb(i, p, node)
            continue
        lists[end] = lists[middle]
        lists[middle] = lists[start]
        lists[start] = p
        node[i + ELEMENTS], node[i + LENGTH] = middle - start + 1, end - start + 1
        node[i + DEGREE] = min(node[i + DEGREE], degree)
        bucket = total // FIELDS % n
        node[i + NEXT], node[i + PREVIOUS] = by_hash[bucket], bucket
        by_hash[bucket] = i


def _merge(p: int, node: Pointer, lists: Pointer, by_hash: Pointer, state: Pointer) -> None:
    for at in range(node[p + START], node[p + START] + node[p + LENGTH]):
        if node[lists[at] + SIZE] == 0:
            continue
        bucket = node[lists[at] + PREVIOUS]
        i, by_hash[bucket] = by_hash[bucket], NONE
        while i != NONE and node[i + NEXT] != NONE:
            for k in range(node[i + START], node[i + START] + node[i + LENGTH]):
                node[lists[k] + MARK] = state[STAMP]
            before, j = i, node[i + NEXT]
            while j != NONE:
                if node[j + LENGTH] == node[i + LENGTH] and _all_marked(j, node, lists, state[STAMP]):
                    node[i + SIZE] += node[j + SIZE]
                    node[before + NEXT] = node[j + NEXT]
                    _absorb(j, i, node)
                else:
                    before = j
                j = node[j + NEXT]
            state[STAMP] += 1
            i = node[i + NEXT]


def _all_marked(j: int, node: Pointer, lists: Pointer, stamp: int) -> bool:
    k, stop = node[j + START], node[j + START] + node[j + LENGTH]
    while k < stop and node[lists[k] + MARK] == stamp:
        k += 1
    return k == stop


def _finish(p: int, node: Pointer, lists: Pointer, by_score: Pointer, state: Pointer) -> None:
    """Files the variables that remain in Lp under their new degrees."""
    end = node[p + START]
    for at in range(node[p + START], node[p + START] + node[p + LENGTH]):
        i = lists[at]
        if node[i + SIZE]:
            node[i + SIZE] = -node[i + SIZE]
            node[i + DEGREE] = min(node[i + DEGREE] + node[p + DEGREE], state[LEFT]) - node[i + SIZE]
            score = _score(node[i + DEGREE], node[p + DEGREE] - node[i + SIZE], node[i + SIZE])
            state[LEAST] = min(state[LEAST], score)
            _link(i, score, node, by_score)
            lists[end] = i
            end += 1
    node[p + LENGTH], state[FREE] = end - node[p + START], end


def _score(degree: int, clique: int, size: int) -> int:
    """The root of the fill for each of `size` merged variables, if `clique` of their neighbours are joined already."""
    return int(math.sqrt(max(degree * (degree - 1) - clique * (clique - 1), 0) / size))


@kernel
def postorder(count: int, pivots: Pointer, parents: Pointer, sizes: Pointer, below: Pointer) -> int:
    """Turns `sizes` into the places at which the pivots start, so that each subtree is in one piece.

    Children come before their parents in `pivots`. `below` starts as zeros.
    """
    for k in range(count):
        p = pivots[k]
        below[parents[p]] += sizes[p] + below[p]
    for k in range(count - 1, -1, -1):
        p = pivots[k]
        start = below[parents[p]] - sizes[p]
        below[parents[p]] = start - below[p]
        sizes[p], below[p] = start, start
    return 0
