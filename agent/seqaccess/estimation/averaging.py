"""Bayesian model averaging with a fixed share, so that a model that was written off can return.

weight'[i] = (1 - share) * weight[i] * likelihood[i] / sum + share * prior[i]
"""

from __future__ import annotations

from collections.abc import Sequence


def reweighted(
    weights: Sequence[float], likelihoods: Sequence[float], prior: Sequence[float], share: float
) -> list[float]:
    joint = [weight * (fit + 1e-30) for weight, fit in zip(weights, likelihoods, strict=True)]
    scale = (1 - share) / sum(joint)
    return [one * scale + share * first for one, first in zip(joint, prior, strict=True)]
