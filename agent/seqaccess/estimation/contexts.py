"""One resource's contexts: a bounded number of cells, and what a new one borrows from the rest."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable

from seqaccess.estimation.cell import Cell
from seqaccess.estimation.rates import View

UNKNOWN_P = 0.7
_UNKNOWN_WEIGHT = 1.5
_STATED_WEIGHT = 4.0
_MOST_BORROWED_WEIGHT = 4.0


class Contexts:
    def __init__(self) -> None:
        self.cells: OrderedDict[Hashable, Cell] = OrderedDict()
        self.limit = 1
        self._terms: dict[Cell, tuple[float, ...]] = {}
        self._sums: tuple[float, ...] = (0.0,) * 4
        self._until_survey = 0

    def cell(self, key: Hashable) -> Cell:
        """The cell for `key`, made if need be at the expense of one that is not in use."""
        if (cell := self.cells.get(key)) is None:
            while len(self.cells) >= self.limit:
                oldest, candidate = self.cells.popitem(last=False)
                if candidate.used:
                    candidate.used = False
                    self.cells[oldest] = candidate
            cell = self.cells[key] = Cell()
        else:
            cell.used = True
        self._until_survey -= 1
        return cell

    def prior(self, cell: Cell | None, hinted: float | None, stated: float | None) -> View:
        """Where a cell starts from: its hint, or else the other cells and the stated chance."""
        if hinted is not None:
            p, weight = hinted, _STATED_WEIGHT
        elif stated is not None:
            p, weight = self._from_others(cell, stated, _STATED_WEIGHT)
        else:
            p, weight = self._from_others(cell, UNKNOWN_P, _UNKNOWN_WEIGHT)
        p = min(max(p, 0.001), 0.999)
        hits, total = cell.borrowed if cell else (0.0, 0.0)
        return (p * weight + hits) / (weight + total), weight + total

    def _from_others(self, cell: Cell | None, p: float, weight: float) -> View:
        if len(self.cells) <= (cell is not None):
            return p, weight
        if self._until_survey <= 0:
            self.survey()
        own = self._terms.get(cell) if cell else None
        count, total, squares, noise = map(float.__sub__, self._sums, own or (0.0,) * 4)
        if count < 0.01:
            return p, weight
        mean = (total + 0.2 * weight * p) / (count + 0.2 * weight)
        # The more the contexts differ, beyond what chance explains, the less they say of another.
        between = max(squares - total * total / count - noise, 0.0)
        variance = (between + 0.5 * mean * (1 - mean)) / (count + 0.5)
        return mean, min(max(mean * (1 - mean) / (variance + 1e-9) - 1, 1.0), _MOST_BORROWED_WEIGHT)

    def survey(self) -> None:
        self._terms = {}
        for cell in self.cells.values():
            hits, total = cell.counts
            if total > 0:
                p, weight = hits / total, total / (total + 2)
                noise = weight * p * (1 - p) / max(total - 1, 1.0)
                self._terms[cell] = (weight, weight * p, weight * p * p, noise)
        self._sums = tuple(map(sum, zip((0.0,) * 4, *self._terms.values(), strict=True)))
        self._until_survey = len(self.cells) // 4
