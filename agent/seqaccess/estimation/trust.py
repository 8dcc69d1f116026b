"""How far each of several competing models is trusted."""

from __future__ import annotations

from collections.abc import Sequence


def judged(
    trust: Sequence[float], fits: Sequence[float], base: Sequence[float], pull: float
) -> list[float]:
    """Bayes' rule, given how likely each model made a result. The share `pull` then goes back to
    `base`, so that a model that has been written off can return when things change."""
    scores = [old * (fit + 1e-30) for old, fit in zip(trust, fits, strict=True)]
    scale = (1 - pull) / sum(scores)
    return [score * scale + pull * share for score, share in zip(scores, base, strict=True)]
