"""What a scenario says of an agent, and the user's own code that it may name."""

from __future__ import annotations

import pkgutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import Field

from seqaccess.config import modules
from seqaccess.config.recipes import Recipe, prepare
from seqaccess.config.settings import Amount, Choice, Count
from seqaccess.model.errors import InputError
from seqaccess.model.forecast import Estimator
from seqaccess.model.options import Options
from seqaccess.registry import Kind, installed

AGENT = "seqaccess"
STATED, LEARNED = "stated", "learned"


class Contestant(Options):
    """The settings in which agents that are scored alike may differ."""

    planner: Choice = Field({"name": "auto"})
    estimator: str = LEARNED
    safeguards: bool = True
    max_parallel: Count = 1
    overlap_budget: Amount | None = None
    coalesce: bool = False


class Plugins:
    """Finds plugins as a config does, with `folder` first."""

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self._folder = folder
        self._registry = installed().with_plugins([self._locate(name) for name in names])

    def keywords(self, contestant: Contestant) -> dict[str, Any]:
        """For an Agent. Each call makes a new planner and estimator."""
        keywords = contestant.model_dump(include=set(Contestant.model_fields), exclude_none=True)
        # What "auto" means is for the agent to say.
        automatic = contestant.planner == {"name": "auto"}
        keywords["planner"] = "auto" if automatic else self.make("planner", contestant.planner)
        if contestant.estimator == LEARNED:
            del keywords["estimator"]
        elif contestant.estimator != STATED:
            if not self.is_estimator(contestant.estimator):
                raise InputError(
                    'estimator: should be "learned", "stated", or module:attribute of an Estimator '
                    "class"
                )
            target = pkgutil.resolve_name(self._locate(contestant.estimator))
            keywords["estimator"] = Recipe(target, {}, "estimator").make()
        return keywords

    def make(self, kind: Kind, choice: Mapping[str, Any]) -> Any:
        options = dict(choice)
        name = options.pop("name")
        target = self._registry.find(kind, self._locate(name) if ":" in name else name)
        return prepare(target, options, kind, self._folder, ()).make()

    def is_estimator(self, name: str) -> bool:
        target = pkgutil.resolve_name(self._locate(name)) if ":" in name else None
        is_class = isinstance(target, type) and issubclass(target, Estimator)
        return is_class or name in (STATED, LEARNED)

    def _locate(self, reference: str) -> str:
        try:
            return modules.locate(reference, self._folder)
        except InputError as error:
            raise InputError(str(error).replace("the config", "the scenario")) from None
