"""Keeps the notes on many right-hand sides few: sentences that differ only in their figures become one."""

import re

from gerk_cli.arrays import Array

_NUMBER = r"\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?"
_FIGURE = re.compile(rf"(?<![\w.])({_NUMBER})(?: to ({_NUMBER}))?(?!\w)")


def merged(notes: dict[str, Array]) -> dict[str, Array]:
    """Each figure then gives its range, as in "The rank of A is only 21 to 23 of 24"."""
    kinds: dict[str, list[str]] = {}
    for text in notes:
        kinds.setdefault(_FIGURE.sub("#", text), []).append(text)
    result = {}
    for first, *others in kinds.values():
        about = notes[first]
        for text in others:
            about = about | notes[text]
        result[_spanning([first, *others]) if others else first] = about
    return result


def _spanning(texts: list[str]) -> str:
    places = zip(*map(_FIGURE.findall, texts), strict=True)

    def span(_: re.Match[str]) -> str:
        numbers = [number for ends in next(places) for number in ends if number]
        numbers.sort(key=lambda number: float(number.replace(",", "")))
        return numbers[0] if numbers[0] == numbers[-1] else f"{numbers[0]} to {numbers[-1]}"

    return _FIGURE.sub(span, texts[0])
