"""What a reply cost: the sum of some numbers in it, each times its price.

A reply is one JSON document, or a stream of them as events or as lines. Streams state running
totals, so the latest value of each number counts.
"""

from __future__ import annotations

import asyncio
import json
import logging
import math
import re
from collections.abc import Iterable, Mapping
from typing import Literal

from seqaccess import ResourceError
from seqaccess.plugin import Body
from seqaccess_plugins.adapters.http import fields
from seqaccess_plugins.adapters.http.body import HttpBody, Inflater
from seqaccess_plugins.adapters.http.pool import Response

_Framing = Literal["events", "lines", "document"]

_LINES = re.compile(r".*[/+-](ndjson|jsonl|jsonlines|json-lines|json-seq|stream\+json)")
_PLAIN_NAME = re.compile(r"[\w-]+", re.ASCII)
_BEFORE_JSON = b" \t\r\n\x1e\xef\xbb\xbf"  # with json-seq's separator and the byte order mark
_LAST_EVENT = b"[DONE]"  # by custom; clients hang up on it, without waiting for the reply's end
_REPLIES_BEFORE_DOUBT = 5  # a number such as that of cached tokens is not in every reply

logger = logging.getLogger("seqaccess.prices")


class PriceList:
    def __init__(self, prices: Mapping[str, float], origin: str) -> None:
        self._prices = {tuple(path.split(".")): price for path, price in prices.items()}
        self._origin, self._has_warned = origin, False
        self._unseen, self._priced_replies = set(self._prices), 0
        # Most events hold none of the numbers, which shows without parsing them.
        names = [path[-1] if _PLAIN_NAME.fullmatch(path[-1]) else "" for path in self._prices]
        self._clue = re.compile("|".join("" if n.isdigit() else n for n in names).encode())

    def amounts(self, text: bytes) -> dict[tuple[str, ...], float]:
        """What each of the numbers that this document holds comes to."""
        if not self._clue.search(text):
            return {}
        try:
            document = json.loads(text.decode(errors="replace"), parse_int=float, strict=False)
        except (ValueError, RecursionError):
            return {}
        numbers = {path: _number_at(document, path) for path in self._prices}
        return {path: self._prices[path] * n for path, n in numbers.items() if n is not None}

    def note_priced_reply(self, stated: Iterable[tuple[str, ...]]) -> None:
        """A misspelt name counts as 0 for ever, so that a budget would let too much through."""
        self._unseen.difference_update(stated)
        self._priced_replies += 1
        if self._unseen and self._priced_replies == _REPLIES_BEFORE_DOUBT:
            logger.warning(
                "none of the first %d priced replies from %s states %s, which counts as 0; "
                "check the spelling in prices",
                self._priced_replies,
                self._origin,
                " or ".join(sorted(map(".".join, self._unseen))),
            )

    def note_unpriced_reply(self) -> None:
        if not self._has_warned:
            self._has_warned = True
            logger.warning(
                "a reply from %s states none of %s, so it counts at the resource's cost",
                self._origin,
                ", ".join(map(".".join, self._prices)),
            )


def _number_at(value: object, path: tuple[str, ...]) -> float | None:
    for name in path:
        if isinstance(value, dict):
            value = value.get(name)
        elif isinstance(value, list) and name.isdecimal() and int(name) < len(value):
            value = value[int(name)]
        else:
            return None
    try:  # some APIs quote their numbers
        number = float(value) if isinstance(value, float | str) else math.nan
    except ValueError:
        return None
    return number if 0 <= number < math.inf else None


class Meter:
    """Is fed one reply's decoded bytes, in pieces of any size. No I/O."""

    def __init__(self, prices: PriceList, framing: _Framing, limit: int) -> None:
        """It gives up at a document that is longer than `limit`."""
        self._prices, self._framing, self._limit = prices, framing, limit
        self._amounts: dict[tuple[str, ...], float] = {}
        self._is_current = False  # nothing has been delivered that the amounts may leave out
        self._pending, self._event = bytearray(), bytearray()
        self._after_cr = self._is_noted = False
        self.is_done = self.saw_last_event = False

    def feed(self, part: bytes) -> None:
        if self._framing == "document":
            self._pending += part if self._pending else part.lstrip(_BEFORE_JSON)
            if self._pending[:1] not in b"{[":
                self.end()
        else:
            if self._after_cr:
                part = part.removeprefix(b"\n")
            self._after_cr = part.endswith(b"\r")
            for line in part.splitlines(keepends=True):
                self._pending += line
                if line.endswith((b"\n", b"\r")):
                    self._end_line()
        if len(self._pending) + len(self._event) > self._limit:
            self.give_up()

    def _end_line(self) -> None:
        line = bytes(self._pending).lstrip(_BEFORE_JSON)
        self._pending.clear()
        if self._framing != "events":
            self._take(line)
        elif line.startswith(b"data:"):
            self._event += line[5:]
        elif not line:
            self._take(bytes(self._event).lstrip())
            self._event.clear()

    def _take(self, text: bytes) -> None:
        if text:
            self.saw_last_event = text.strip() == _LAST_EVENT
        if (found := self._prices.amounts(text)) or text.startswith(b"{"):
            self._amounts |= found
            self._is_current = bool(found)
        if self.saw_last_event:
            self._note_amounts()

    def _note_amounts(self) -> None:
        if self._amounts and not self._is_noted:
            self._is_noted = True
            self._prices.note_priced_reply(self._amounts)

    def end(self) -> None:
        self._end_line()  # the last line, or the document
        self._end_line()  # an event that no blank line closed
        self.is_done = self._is_current = True
        self._note_amounts()
        if not self._amounts:
            self._prices.note_unpriced_reply()

    def give_up(self) -> None:
        self.is_done, self._is_current = True, False
        self._pending, self._event = bytearray(), bytearray()
        self._prices.note_unpriced_reply()

    def cost(self, expected: float) -> float | None:
        """A reply that was left before its numbers came costs no less than was `expected`."""
        total = sum(self._amounts.values())
        if not (self._amounts and math.isfinite(total)):
            return None
        return max(total, 0.0 if self._is_current else expected)


class PricedBody(Body):
    """Gives the bytes of another body unchanged, and meters them on the way."""

    is_priced = True

    def __init__(self, body: HttpBody, response: Response, prices: PriceList) -> None:
        self._body, self._received = body, 0
        self.size, self.status, self.live = body.size, body.status, body.live
        self.max_size = body.max_size
        kind = fields.media_type(response.headers.get("Content-Type"))
        framing = _framing(kind)
        # A document is of no use in part, and this way the caller can be told its cost.
        self.wanted_whole = framing == "document" and kind.endswith(("/json", "+json"))
        self._meter = Meter(prices, framing, body.max_size)
        self._inflater: Inflater | None = None
        if not body.is_decoded and (applied := fields.codings(response.headers)):
            try:
                self._inflater = Inflater(applied)
            except ResourceError:
                self._meter.give_up()

    async def read(self) -> bytes:
        part, meter = await self._body.read(), self._meter
        self._received += len(part)
        if part and not meter.is_done:
            try:
                await self._measure(part)
            except ResourceError:  # whether it can be decoded is for the caller to find
                meter.give_up()
        if (not part or self._received == self.size) and not meter.is_done:
            meter.end()
        self.said_all = meter.saw_last_event
        return part

    async def _measure(self, part: bytes) -> None:
        if (inflater := self._inflater) is None:
            self._meter.feed(part)
            return
        inflater.feed(part)
        self._meter.feed(inflater.step())
        while inflater.has_more and not self._meter.is_done:
            await asyncio.sleep(0)  # a few bytes can hold much work
            self._meter.feed(inflater.step())

    def reported_cost(self, expected: float) -> float | None:
        return self._meter.cost(expected)

    def close(self) -> None:
        self._body.close()


def _framing(media_type: str) -> _Framing:
    if media_type == "text/event-stream":
        return "events"
    return "lines" if _LINES.fullmatch(media_type) else "document"
