"""Types of the http adapter's options, and those that the summaries' downloads have too."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, field_validator

from seqaccess_plugins._network import TlsOptions

HTTP_SCHEMES = ("http", "https")

_HEADER_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)


class HttpOptions(TlsOptions):
    headers: dict[str, str] = Field(
        {}, repr=False, description="Sent with every request, but never on to another host"
    )

    @field_validator("headers")
    @classmethod
    def _check_headers(cls, headers: dict[str, str]) -> dict[str, str]:
        for name, value in headers.items():
            if not _HEADER_NAME.fullmatch(name):
                raise ValueError("a header's name can't be empty or hold a space or a colon")
            if name.lower() in ("content-length", "transfer-encoding"):
                raise ValueError(f"{name} follows from the payload and can't be set")
            if not value.strip().replace("\t", " ").isprintable():
                raise ValueError(f"{name} holds a line break or another control character")
        # A token that came from a file often ends in a line break.
        return {name: value.strip() for name, value in headers.items()}


def _flattened(prices: object, above: str = "") -> object:
    """TOML reads usage.tokens without quotes as a table in a table."""
    if not isinstance(prices, Mapping):
        return prices
    flat: dict[str, object] = {}
    for name, price in prices.items():
        inner = _flattened(price, f"{above}{name}.")
        flat |= inner if isinstance(inner, dict) and inner else {f"{above}{name}": price}
    return flat


def _check_price(price: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(float(price)) and not isinstance(price, bool):
            return float(price)
    raise ValueError("should be a number: the price of one unit, such as 2e-6")


def _check_paths(prices: dict[str, float]) -> dict[str, float]:
    for path in prices:
        if "" in path.split(".") or "[" in path or path.startswith("$."):
            raise ValueError(
                f'{path!r} should be names with dots between, as in "usage.tokens" or '
                '"results.0.units"'
            )
    return prices


def _as_json(fields: dict[str, Any]) -> Any:
    try:
        return json.loads(json.dumps(fields, allow_nan=False))
    except (TypeError, ValueError):
        raise ValueError("holds what JSON can't, such as a date; put that in quotes") from None


Prices = Annotated[
    dict[str, Annotated[float, BeforeValidator(_check_price)]],
    AfterValidator(_check_paths),
    BeforeValidator(_flattened, json_schema_input_type=dict[str, float | str | dict[str, Any]]),
]
JsonFields = Annotated[dict[str, Any], AfterValidator(_as_json)]
