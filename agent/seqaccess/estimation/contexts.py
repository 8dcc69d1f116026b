"""One resource's contexts: a bounded number of cells, and what a new one borrows from the rest."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable

import numpy as np

from seqaccess.estimation.bins import normalised
from seqaccess.estimation.cell import Cell
from seqaccess.estimation.rates import GRID, UNKNOWN, around
from seqaccess.model.planner import Floats

_FIRST_GUESS_WEIGHT = 1.5  # in contexts


class Contexts:
    def __init__(self) -> None:
        self.cells: OrderedDict[Hashable, Cell] = OrderedDict()
        self.limit = 1
        self._shares: dict[Cell, Floats] = {}
        self._pool: Floats = np.zeros_like(GRID)  # the sum of those

    def cell(self, key: Hashable) -> Cell:
        """The cell for `key`, made if need be at the expense of one that is not in use."""
        if (cell := self.cells.get(key)) is None:
            while len(self.cells) >= self.limit:
                oldest, candidate = self.cells.popitem(last=False)
                if candidate.used:
                    candidate.used = False
                    self.cells[oldest] = candidate
                else:
                    self._pool -= self._shares.pop(candidate, 0.0)
            cell = self.cells[key] = Cell()
        else:
            cell.used = True
        return cell

    def prior(self, cell: Cell | None, hinted: float | None, stated: float | None) -> Floats:
        """Where a cell starts from: its hint, or else the chances found in the other cells."""
        if hinted is not None:
            return around(hinted)
        first_guess = UNKNOWN if stated is None else around(stated)
        own = self._shares.get(cell) if cell else None
        if len(self._shares) <= (own is not None):
            return first_guess
        others = self._pool if own is None else self._pool - own
        return normalised(_FIRST_GUESS_WEIGHT * first_guess + np.maximum(others, 0.0))

    def knows(self, cell: Cell) -> bool:
        return cell in self._shares

    def share(self, cell: Cell, chance: Floats) -> None:
        """Let the other cells know what has been found in this one."""
        share = chance * (cell.known / (cell.known + 1))
        self._pool += share - self._shares.get(cell, 0.0)
        self._shares[cell] = share
