"""`${NAME}` in a config's text, and keeping what it stands for out of messages."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, field
from typing import Any

from seqaccess.model.errors import InputError

_REFERENCE = re.compile(r"\$\$\{|\$\{(?:([A-Za-z_]\w*)(?::-([^}]*))?\})?")
_UNBRACED = re.compile(r"\$([A-Za-z_]\w+)")
_URL_CREDENTIALS = re.compile(r"(?<=://)[^\s/]*@")
# A shorter value, such as "1", turns up in messages by chance, so it is hidden only where quoted.
_SHORTEST_SECRET = 4


@dataclass(slots=True)
class Environment:
    """Fills in variables, and remembers their values so as to take them out of messages."""

    _names: dict[str, str] = field(default_factory=dict, repr=False)  # by value
    # Each place that has $NAME for a variable that is set, with that name.
    unbraced: list[tuple[str, str]] = field(default_factory=list, repr=False)

    def expand(self, table: dict[str, Any], where: str) -> dict[str, Any]:
        mistakes: list[str] = []
        expanded: dict[str, Any] = self._walk(table, (), mistakes)
        if mistakes:
            raise InputError("\n".join(f"{where}: {mistake}" for mistake in mistakes))
        return expanded

    def redact(self, message: str) -> str:
        spellings = {}
        for value, name in self._names.items():
            if len(value) < _SHORTEST_SECRET:
                spellings[repr(value)] = f"'${{{name}}}'"
            else:
                spellings[value] = spellings[repr(value)[1:-1]] = f"${{{name}}}"
        if spellings:
            pattern = "|".join(map(re.escape, sorted(spellings, key=len, reverse=True)))
            message = re.sub(pattern, lambda match: spellings[match[0]], message)
        return _URL_CREDENTIALS.sub("***@", message)

    def _walk(self, value: Any, place: tuple[str, ...], mistakes: list[str]) -> Any:
        if isinstance(value, dict):
            return {key: self._walk(item, (*place, key), mistakes) for key, item in value.items()}
        if isinstance(value, list):
            return [self._walk(item, (*place, str(i)), mistakes) for i, item in enumerate(value)]
        if isinstance(value, str):
            names = dict.fromkeys(_UNBRACED.findall(value))
            self.unbraced += [(".".join(place), name) for name in names if name in os.environ]
            try:
                return _REFERENCE.sub(self._look_up, value)
            except InputError as error:
                mistakes.append(f"{'.'.join(place)}: {error}")
        return value

    def _look_up(self, reference: re.Match[str]) -> str:
        name, default = reference.groups()
        if reference[0] == "$${":
            return "${"
        if name is None:
            raise InputError("write ${NAME}, ${NAME:-default}, or $${ for a plain ${")
        if value := os.environ.get(name):
            self._names[value] = name
            return value
        if default is not None:
            return default
        if value is None:
            raise InputError(f"the environment variable {name} is not set")
        return value
