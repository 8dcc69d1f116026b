"""Arguments and types that several commands take."""

from __future__ import annotations

from typing import Any

import click

from seqaccess.model import checks
from seqaccess.model.options import parse_duration


class _Duration(click.ParamType):  # type: ignore[type-arg]  # generic only in newer clicks
    name = "duration"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return checks.positive("it", parse_duration(value))
        except ValueError as error:
            self.fail(str(error), param, ctx)


DURATION = _Duration()
config_argument = click.argument("config", type=click.Path())
