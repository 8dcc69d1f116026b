"""Which heading means which column."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass

REQUIRED = ("p", "c", "d")
_SPELLINGS = {
    "name": ("name", "resource", "resourcename"),
    "p": ("p", "prob", "probability", "success", "successprobability", "successrate", "hitrate"),
    "c": ("c", "cost"),
    "d": ("d", "delay", "latency"),
    "group": ("group",),
    "group_up": ("groupup",),
}
_COLUMNS = {spelling: column for column, some in _SPELLINGS.items() for spelling in some}
# "delay (ms)", "d [ms]", "delay_ms" or "p %"
_WITH_UNIT = re.compile(r"(.*?)(?:[(\[](.*)[)\]]|[ _](s|ms|us|μs|min|h|seconds)|(%))")
_LONGEST_HEADING = 80


@dataclass(frozen=True, slots=True)
class Heading:
    column: str
    unit: str  # empty if the heading gives none
    text: str  # as the user wrote it


def clean(text: str) -> str:
    """Without the invisible characters and outer spaces that copying and pasting leaves."""
    return text.strip() if text.isascii() else re.sub("[\u200b-\u200f\ufeff]", "", text).strip()


def recognise(text: object) -> Heading | None:
    if not isinstance(text, str) or len(text := clean(text)) > _LONGEST_HEADING:
        return None
    words, unit = unicodedata.normalize("NFKC", text).lower().rstrip(":*"), ""
    if match := _WITH_UNIT.fullmatch(words):
        words, unit = match[1], (match[2] or match[3] or match[4] or "").strip()
    column = _COLUMNS.get(re.sub(r"[\s_#-]", "", words))
    return Heading(column, unit, text) if column else None


def missing(cells: Iterable[object]) -> list[str]:
    """The required columns that no heading among `cells` names."""
    found = {heading.column for cell in cells if (heading := recognise(cell))}
    return [column for column in REQUIRED if column not in found]
