"""A journal for each account in Redis, which machines share. It goes by Redis's clock.

An agent decides by what it has read, and says how much would then be spare. A script appends its
reservations only if the lines that it has not read yet take no more than that. Otherwise the agent
gets those lines and decides again. One round trip carries all that has gathered during the last.
"""

from __future__ import annotations

import asyncio
import contextlib
import math
from typing import Any

from seqaccess.runtime.budgets.accounts import Account, Accounts
from seqaccess.runtime.budgets.journal import CORRUPT, Batch, JournalAccount, Unreadable
from seqaccess.runtime.lifecycle import end_tasks
from seqaccess.runtime.state.redis_link import PATIENCE_SECONDS, Command, RedisLink

_POLL_SECONDS = 0.5
_LEAST_POLL_SECONDS = 0.05  # while requests find a budget used up
_RECOVERY_SECONDS = 3.0  # for the others to write back what Redis has lost
_SPARE_LIFE_SECONDS = 86400

# Returns 1 and all that follows the position, or 0 and the whole journal if it is another.
_EXCHANGE = """
local key, head, offset, anchor = KEYS[1], ARGV[1], tonumber(ARGV[2]), ARGV[3]
local lines, reserves, attempts, cost = ARGV[4], ARGV[5], tonumber(ARGV[6]), tonumber(ARGV[7])
local successor, life = ARGV[8], ARGV[9]
local same = redis.call('STRLEN', key) == 0
if offset > 0 then
  same = redis.call('GETRANGE', key, 0, #head - 1) == head
    and redis.call('GETRANGE', key, offset - #anchor, offset - 1) == anchor
end
if not same then return {0, redis.call('GET', key) or ''} end
local unread = redis.call('GETRANGE', key, offset, -1)
for kind, amount in string.gmatch(unread, '%["(%a+)",[^\\n]-(%d*)%]\\n') do
  if kind == 'totals' then attempts = -1 end
  if kind == 'reserve' then attempts = attempts - 1 end
  if kind == 'reserve' or kind == 'settle' then cost = cost - tonumber(amount) end
end
if attempts >= 0 and cost >= 0 then lines = lines .. reserves end
if successor ~= '' then
  redis.call('SET', key, successor .. unread .. lines, 'EX', life)
elseif lines ~= '' then
  redis.call('APPEND', key, lines)
  redis.call('EXPIRE', key, life)
end
return {1, unread .. lines}
"""


class RedisAccount(JournalAccount):
    _accounts: RedisAccounts

    def __init__(self, accounts: RedisAccounts, key: str, label: str) -> None:
        super().__init__(accounts, f"{key} at {label}")
        self._key = key.encode(errors="backslashreplace")
        self._knows_the_time = False
        self._recovers_at = -math.inf

    def _flush(self) -> None:
        self._accounts.wake()

    def refresh(self) -> None:
        self._accounts.refresh()

    def command(self) -> tuple[Batch, Command]:
        batch = self.batch(reserving=self._knows_the_time)
        attempts, cost = (f"{min(batch.spare[unit], 1e300):.17g}" for unit in ("attempts", "cost"))
        life = int(max(self.balance.spending.periods, default=0)) + _SPARE_LIFE_SECONDS
        successor = self.successor() if batch.lines else None
        changes = (batch.lines, batch.reserves, attempts, cost, successor or b"", life)
        return batch, ("EVAL", _EXCHANGE, 1, self._key, *self.position, *changes)

    def answered(self, batch: Batch, reply: list[Any], date: float, sent: float) -> None:
        """Redis's clock showed `date` at some moment between `sent` and now."""
        now, (is_same, data) = self._accounts.clock(), reply
        self.balance.offset, self.lead, self._knows_the_time = date - now, now - sent, True
        try:
            if data[-1:] not in b"\n":  # Redis never tears a line
                raise Unreadable(CORRUPT)
            if is_same:
                self.appended(batch, data)
            elif self.read_anew(data):
                self._recovers_at = now + _RECOVERY_SECONDS
        except Unreadable as error:
            self.failed(str(error), batch.reservations)
        if now < self._recovers_at:
            self.failed("Redis has lost its record, which the agents are restoring")


class RedisAccounts(Accounts):
    def __init__(self, url: str) -> None:
        super().__init__()
        self.place = self._url = url
        self._link: RedisLink | None = None
        self._task: asyncio.Task[None] | None = None
        self._woken, self._exchanged = asyncio.Event(), asyncio.Event()
        self._asked_at = -math.inf
        self._closing = False

    def _connected(self) -> RedisLink:
        self._link = self._link or RedisLink(self._url)
        return self._link

    def _make(self, name: str) -> Account:
        link = self._connected()
        return RedisAccount(self, f"{link.prefix}:budget:{name}", link.label)

    def wake(self) -> None:
        if self._users and not self._task:
            self._woken, self._closing = asyncio.Event(), False
            self._task = self.loop.create_task(self._keep_exchanging())
        self._woken.set()

    def refresh(self) -> None:
        if self._accounts and self.clock() - self._asked_at >= _LEAST_POLL_SECONDS:
            self.wake()

    async def load(self) -> None:
        if self._accounts:
            self._exchanged = exchanged = asyncio.Event()
            self.wake()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PATIENCE_SECONDS):
                    await exchanged.wait()

    async def _keep_exchanging(self) -> None:
        while True:
            poll = self.loop.call_later(_POLL_SECONDS, self._woken.set)
            try:
                await self._woken.wait()
            finally:
                poll.cancel()
            self._woken.clear()
            accounts = [one for one in self._accounts.values() if isinstance(one, RedisAccount)]
            if self._closing and not any(one.has_work for one in accounts):
                return
            reached = await self._exchange(accounts)
            self._exchanged.set()
            if not reached and self._closing:
                return
            if not reached:
                await asyncio.sleep(_LEAST_POLL_SECONDS)
            if any(one.has_work and not one.balance.problem for one in accounts) or self._closing:
                self._woken.set()

    async def _exchange(self, accounts: list[RedisAccount]) -> bool:
        link, self._asked_at = self._connected(), self.clock()
        asked = [account.command() for account in accounts]
        try:
            (seconds, microseconds), *replies = await link.send(
                [("TIME",), *(command for _, command in asked)]
            )
        except Exception as error:
            for account, (batch, _) in zip(accounts, asked, strict=True):
                account.failed(link.describe(error), batch.reservations)
            return False
        for account, (batch, _), reply in zip(accounts, asked, replies, strict=True):
            account.answered(batch, reply, seconds + microseconds / 1e6, self._asked_at)
        return True

    async def _close(self) -> None:
        if task := self._task:
            self._closing = True
            self._woken.set()
            await asyncio.wait([task], timeout=PATIENCE_SECONDS)
            await end_tasks([task])
        link, self._link, self._task = self._link, None, None
        if link:
            await link.close()
