"""Numbers as people write them: 0.25, "0,25", "25%", "$0.25", "250 ms"."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable

from seqaccess.model.errors import InputError
from seqaccess.model.options import parse_duration

_FIGURE = re.compile(r"([-+]?)[$€£¥]? ?([\d.,][\d.,' ]*?)(e[-+]?\d+)? ?([%$€£¥]|[a-zμ]*)")
_COULD_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_LONGEST_FIGURE = 400
_UNIT_WORDS = {"μs": "us", "sec": "s", "seconds": "s", "milliseconds": "ms"}


def _match(text: str) -> re.Match[str] | None:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\u2019", "'")
    # A spreadsheet marks a number that is kept as text with a leading apostrophe.
    return _FIGURE.fullmatch(text.lower().removeprefix("'")[:_LONGEST_FIGURE])


def _decimal_mark(digits: str) -> str | None:
    """The mark that these digits show to be the decimal one, if they leave no doubt."""
    last = max(digits.rfind("."), digits.rfind(","))
    if last < 0 or _COULD_BE_THOUSANDS.fullmatch(digits):
        return None
    mark = digits[last]
    return mark if digits.count(mark) == 1 else ".,".replace(mark, "")


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks that a table certainly uses, which settle what its "1,234" means."""
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not any("," in text for text in texts):
        return {"."}
    return {mark for text in texts if (m := _match(text)) and (mark := _decimal_mark(m[2]))}


def read_figure(text: str, marks: set[str]) -> tuple[float, str]:
    """The number in `text`, and the unit or sign that follows it."""
    if not (match := _match(text)) or len(text) > _LONGEST_FIGURE:
        raise InputError(f"{text!r:.60} is not a number")
    sign, digits, exponent, unit = match.groups("")
    if _COULD_BE_THOUSANDS.fullmatch(digits):
        if len(marks) != 1:
            whole, part = re.split("[.,]", digits)
            raise InputError(f"{text!r} is ambiguous; write {whole}{part} or {whole}.{part}0")
        (mark,) = marks
    else:
        mark = _decimal_mark(digits) or "."
    whole, _, part = digits.partition(mark)
    if _GROUPED.fullmatch(whole):
        whole = re.sub(r"\D", "", whole)
    try:
        return float(f"{sign}{whole}.{part}{exponent}"), unit
    except ValueError:
        raise InputError(f"{text!r:.60} is not a number") from None


def seconds_in(unit: str) -> float:
    if unit == "ns":
        return 1e-9
    try:
        seconds = parse_duration(f"1{_UNIT_WORDS.get(unit, unit)}")
    except ValueError:
        raise InputError(f"{unit!r} is not a unit of time; use us, ms, s, min or h") from None
    assert isinstance(seconds, float)
    return seconds
