"""The preconditioner of one operator, which starts cheap and is replaced when a better one pays."""

import json
import math

from gerk_cli.operators import gram
from gerk_cli.operators.operator import Operator
from gerk_cli.preconditioners.block import Block, block_bytes
from gerk_cli.preconditioners.contract import Candidate, Preconditioner
from gerk_cli.preconditioners.dense_factor import SAMPLED, DenseFactor
from gerk_cli.preconditioners.diagonal import Diagonal, Identity
from gerk_cli.preconditioners.row_factor import RowFactor
from gerk_cli.solvers import plan
from gerk_cli.solvers.contract import Settings
from gerk_cli.solvers.driver import Driver
from gerk_cli.solvers.journal import FIXED


class Preconditioning:
    """Choices follow from counts of operations and bytes, never from a clock, so they are repeatable."""

    def __init__(
        self, A: Operator, settings: Settings, driver: Driver, label: str, lasting: bool = True
    ) -> None:
        """Builds nothing yet. One that is not `lasting` is forgotten with the step that it belongs to."""
        self.A, self.settings, self.driver = A, settings, driver
        name, self._claim = f"factor of {label}", f"a factor of {label}"
        self._name = FIXED + name if lasting else driver.journal.absolute(name)
        self._M: Preconditioner | None = None
        self._candidates: list[Candidate] = []
        self._tried: list[str] = []
        self.why = ""

    @property
    def M(self) -> Preconditioner:
        if self._M is None:
            self._start()
        assert self._M is not None
        return self._M

    @property
    def rank(self) -> int | None:
        """That of the factor so far. It builds no new one, but a resumed run gets its own back."""
        return None if self._M is None and self.saved_rank is None else self.M.rank

    @property
    def saved_rank(self) -> int | None:
        """As the journal has it, which takes no pass."""
        return (self.driver.journal.get(self._name) or {}).get("rank")

    @property
    def break_even(self) -> float:
        """The iterations that take as long as building the next candidate."""
        return min(map(self._wait, self._fitting()), default=math.inf)

    def improve(self) -> bool:
        """Builds or analyses the cheapest candidate that fits. False if there is none."""
        _ = self.M
        if not (fitting := self._fitting()):
            return False
        self._build(min(fitting, key=self._wait), f"{self.M.name} made too little progress")
        return True

    def factor(self) -> Preconditioner | None:
        """A factor of all of A, at any cost, if one fits."""
        while self.M.rank is None or self.M.approximate:
            self._candidates = [other for other in self._candidates if other.name != SAMPLED]
            if not self.improve():
                return None
        return self.M

    def advice(self) -> str:
        """What would allow a factor, as a sentence to append."""
        if plan.blocks_only(self.A, self.settings):
            return " Without --row-block and --col-block it may factor A and need far fewer passes."
        lacking = min((candidate.nbytes - self._spare() for candidate in self._candidates), default=0)
        if self.saved_rank is not None or not 0 < lacking < 1 << 38:
            return ""
        return f" With {-(-lacking >> 20):,} MiB more --memory it could factor A and need far fewer passes."

    def close(self) -> None:
        self.A.workspace.claim(self._claim, 0)

    def _wait(self, candidate: Candidate) -> float:
        return min(candidate.flop / (plan.iteration_flop(self.A) + self.M.flop), candidate.patience)

    def _spare(self) -> int:
        return int(-self.A.comm.largest(-self.A.workspace.spare))

    def _fitting(self) -> list[Candidate]:
        spare = self._spare()
        return [candidate for candidate in self._candidates if candidate.nbytes <= spare]

    def _start(self) -> None:
        self._M, self.why = self._simple()
        saved = self.driver.journal.get(self._name) or {"tried": "[]", "name": None}
        self._tried = json.loads(saved["tried"])
        every = plan.factors(self.A, self.settings, self._spare())
        self._candidates = [candidate for candidate in every if candidate.name not in self._tried]
        if saved["name"] and (restored := self._restored(saved, every)):
            self._adopt(restored, saved["why"])
        while self.rank is None and (
            cheap := [c for c in self._fitting() if c.flop <= plan.cheap_flop(self.A)]
        ):
            self._build(cheap[-1], "it is cheap to build")
        if self.rank is None and not self._fitting() and not plan.blocks_only(self.A, self.settings):
            self.why = "no factor fits"

    def _simple(self) -> tuple[Preconditioner, str]:
        A, size = self.A, self.settings.col_block or 1
        if plan.unscaled(A, self.settings):
            return (
                Identity(),
                "a factor would cost more than it saves, and scaling the columns would not help",
            )
        if not 1 < size < A.n:
            return Diagonal(A.survey().column_norms), "a factor would cost more than it saves"
        A.workspace.claim(self._claim, block_bytes(A.n, size, A.dtype.itemsize))
        grams = self.driver.once(
            f"{self._name} in blocks", lambda: {"grams": gram.column_block_grams(A, size)}
        )
        return Block(grams["grams"]), "--col-block asks for it"

    def _restored(self, saved: dict, every: list[Candidate]) -> Preconditioner | None:
        if "R" in saved:
            factor = DenseFactor(
                saved["name"].removesuffix(" of the rows"), saved["R"], saved["Z"], saved["n"][0]
            )
            fits = factor.nbytes <= self._spare()
            return (factor if factor.name == saved["name"] else RowFactor(self.A, factor)) if fits else None
        built = next((candidate for candidate in every if candidate.name == saved["candidate"]), None)
        with self.driver.uncounted():
            while isinstance(built, Candidate) and built.nbytes <= self._spare():
                with self.A.workspace.borrow(self._claim, built.nbytes):
                    built = built.build()  # type: ignore[assignment]
        return built if isinstance(built, Preconditioner) else None

    def _build(self, candidate: Candidate, why: str) -> None:
        self.A.observer.begin("factoring")
        with self.A.workspace.borrow(self._claim, candidate.nbytes):
            built = candidate.build()
        at = self._candidates.index(candidate)
        if isinstance(built, Candidate):
            self._candidates[at] = built
            return
        # The plan lists candidates from the least reliable on, so none before this one can do better.
        dropped = self._candidates[: at + 1] if built else [candidate]
        self._candidates = [other for other in self._candidates if other not in dropped]
        self._tried = [*self._tried, *(other.name for other in dropped)]
        saved = self.driver.journal.get(self._name) or {"name": None}
        if built:
            self._adopt(built, why)
            saved = (built.arrays() or {}) | {"name": built.name, "candidate": candidate.name, "why": why}
            saved["rank"] = None if built.rank is None else int(built.rank)
        self.driver.commit(self._name, saved | {"tried": json.dumps(self._tried)})

    def _adopt(self, M: Preconditioner, why: str) -> None:
        self._M, self.why = M, why
        self.A.workspace.claim(self._claim, M.nbytes)
