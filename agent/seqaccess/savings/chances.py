"""How likely each resource was to serve each request, given those that were asked.

The model is Rasch's. A request has an ease z ~ N(0, 1) that all resources share, and

    P(hit) = logistic(m sqrt(1 + pi s^2 / 8) + s z)

so that logistic(m) is about the resource's overall chance, whatever the spread s. There is one m
for each cell. Who is asked depends on the cells and on the results so far, so the unasked are
missing at random and the plain likelihood holds. The prior is normal. It takes from the agent how
much likelier one of a resource's cells is than another, but not their level, which the agent may
only have guessed. The posterior is Laplace's for each of a few spreads, weighted by its evidence.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from seqaccess.savings.ledger import FAILED, HIT, LACKS, Pattern

Floats = NDArray[np.float64]

_SPREADS = {0.0: 0.4, 1.0: 0.2, 2.0: 0.2, 3.5: 0.1, 6.0: 0.1}  # with their prior weights
_EASES = np.linspace(-2.8, 2.8, 15)
# In log-odds: the deviation of a resource's level, that of a cell from it, and how far apart the
# agent's chances in two cells are before they have little more in common.
_LEVEL_DEVIATION, _CELL_DEVIATION, _REACH = 2.0, 1.0, 1.5
# Within a context the agent's chance swings with real changes, and with the luck of these very
# attempts. So the share of a swing that is real has this mean, and this deviation.
_SLOPE = 0.5
_NEWTON_STEPS = 30
_MOST_ELEMENTS = 500_000  # of an array of draws


class Table:
    """The patterns as arrays, with a row each and a column for each place in the list."""

    def __init__(self, patterns: Mapping[Pattern, int]) -> None:
        self.cells = sorted({cell for pattern in patterns for cell, _ in pattern})
        numbers = {cell: number for number, cell in enumerate(self.cells)}
        shape = len(patterns), max(map(len, patterns))
        self.counts = np.array(list(patterns.values()), dtype=float)
        self.cell, self.known = np.zeros(shape, np.intp), np.full(shape, LACKS)
        self.listed = np.zeros(shape, bool)
        for row, pattern in enumerate(patterns):
            self.cell[row, : len(pattern)] = [numbers[cell] for cell, _ in pattern]
            self.known[row, : len(pattern)] = [known for _, known in pattern]
            self.listed[row, : len(pattern)] = True
        self.hit = self.known == HIT
        self.seen = self.hit | (self.known == FAILED)
        self.resource = np.unique([cell[0] for cell in self.cells], return_inverse=True)[1]


class Draws(NamedTuple):
    chances: Floats  # by draw, pattern, ease and place
    prior: Floats  # of each ease
    posterior: Floats  # by draw, pattern and ease, given the request's results


class _Fit(NamedTuple):
    spread: float
    mode: Floats
    precision: Floats
    log_evidence: float


def draw_chances(table: Table, count: int, random: np.random.Generator) -> Iterator[Draws]:
    """`count` draws from the posterior, a few at a time."""
    prior = _prior(table)
    fits = [_fit(table, *prior, spread) for spread in _SPREADS]
    evidence = np.array([fit.log_evidence + math.log(_SPREADS[fit.spread]) for fit in fits])
    weights = np.exp(evidence - evidence.max())
    at_once = max(_MOST_ELEMENTS // (table.cell.size * len(_EASES)), 1)
    for fit, share in zip(fits, random.multinomial(count, weights / weights.sum()), strict=True):
        root = np.linalg.cholesky(fit.precision)
        noise = np.linalg.solve(root.T, random.standard_normal((len(fit.mode), share))).T
        for start in range(0, share, at_once):
            yield _evaluate(table, fit.mode + noise[start : start + at_once], fit.spread)[0]


def _scale(spread: float) -> float:
    return math.sqrt(1 + math.pi * spread**2 / 8)


def _evaluate(table: Table, odds: Floats, spread: float) -> tuple[Draws, Floats]:
    """For each row of log-odds m, the chances and the log-likelihood."""
    eases = _EASES if spread else np.zeros(1)
    prior = np.exp(-(eases**2) / 2)
    prior /= prior.sum()
    logits = _scale(spread) * odds[:, table.cell][:, :, None] + spread * eases[:, None]
    chances = 1 / (1 + np.exp(-np.clip(logits, -20, 20)))
    each = np.where(table.hit[:, None], chances, 1 - chances)
    joint = prior * np.prod(each, axis=-1, where=table.seen[:, None])
    likelihood = joint.sum(axis=-1)
    return Draws(chances, prior, joint / likelihood[..., None]), np.log(likelihood) @ table.counts


def _prior(table: Table) -> tuple[Floats, Floats]:
    """The mean and the precision of the m."""
    odds = np.array([cell[2] for cell in table.cells], dtype=float)
    contexts = np.unique([cell[1] for cell in table.cells], return_inverse=True)[1]
    same_resource = table.resource == table.resource[:, None]
    same_context = same_resource & (contexts == contexts[:, None])
    # Means over the attempts that were made, or over all requests where there were none.
    weights = (table.counts[:, None] * (table.seen + 1e-6 * table.listed)).ravel()
    asked = np.bincount(table.cell.ravel(), weights, len(odds))
    of_resource, of_context = (
        (alike * asked) @ odds / (alike @ asked) for alike in (same_resource, same_context)
    )
    swings = odds - of_context
    near = np.exp(-(((odds - odds[:, None]) / _REACH) ** 2) / 2) + 0.05 * np.eye(len(odds))
    own = _CELL_DEVIATION**2 * near * (1 + same_context) / 2
    slope = _SLOPE**2 * np.outer(swings, swings)
    covariance = same_resource * (_LEVEL_DEVIATION**2 + own + slope)
    return of_context - of_resource + _SLOPE * swings, np.linalg.inv(covariance)


def _fit(table: Table, mean: Floats, prior: Floats, spread: float) -> _Fit:
    """Newton's method, halving a step that does not climb. The Hessian is by Louis's formula."""
    scale, size = _scale(spread), len(mean)
    pairs = (table.cell[:, :, None] * size + table.cell[:, None, :]).ravel()

    def height(odds: Floats) -> tuple[float, Draws]:
        draws, likelihood = _evaluate(table, odds[None], spread)
        return float(likelihood[0] - (odds - mean) @ prior @ (odds - mean) / 2), draws

    mode = mean
    best, draws = height(mode)
    for _ in range(_NEWTON_STEPS):
        chances, weights = draws.chances[0], draws.posterior[0][..., None]
        scores = scale * table.seen[:, None] * (table.hit[:, None] - chances)
        expected = (weights * scores).sum(axis=1)
        centred = scores - expected[:, None]
        information = -(weights * centred).transpose(0, 2, 1) @ centred
        complete = scale**2 * table.seen * (weights * chances * (1 - chances)).sum(axis=1)
        information += complete[:, :, None] * np.eye(complete.shape[1])
        summed = np.bincount(pairs, (table.counts[:, None, None] * information).ravel(), size**2)
        # The grid of eases can leave it slightly negative in some direction.
        values, vectors = np.linalg.eigh(summed.reshape(size, size))
        precision = prior + (vectors * np.maximum(values, 0)) @ vectors.T
        score = np.bincount(table.cell.ravel(), (table.counts[:, None] * expected).ravel(), size)
        slope = score - prior @ (mode - mean)
        step = np.linalg.solve(precision, slope)
        while slope @ step > 1e-3 and (higher := height(mode + step))[0] <= best:
            step /= 2
        if slope @ step <= 1e-3:
            break
        mode, (best, draws) = mode + step, higher
    return _Fit(spread, mode, precision, best - float(np.linalg.slogdet(precision)[1]) / 2)
