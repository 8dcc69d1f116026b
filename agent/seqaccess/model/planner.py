"""The paper's problem, and the interface of the planners that solve it."""

from __future__ import annotations

from abc import ABC

from seqaccess.model.options import Configurable


class Planner(Configurable, ABC):
    """Chooses which resources to try, and in what order."""
