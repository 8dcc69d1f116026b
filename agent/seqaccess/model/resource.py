"""A resource: a name, a way to reach it, and what is known about it beforehand."""

from __future__ import annotations

from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal, Protocol, get_args

from seqaccess.model import checks
from seqaccess.model.budget import Budget, Cap, budget_of
from seqaccess.model.errors import InputError, suggest
from seqaccess.model.interfaces import Adapter, Summary
from seqaccess.model.messages import Hit, Miss, Request
from seqaccess.model.signatures import check_signature

Fetch = Callable[[Request, float], Awaitable[Hit | Miss]]
Check = Callable[[Request, Hit], bool | Miss | Awaitable[bool | Miss]]
Charge = Literal["attempts", "answers", "hits"]


class AnotherAgent(Protocol):
    def _as_adapter(self) -> Adapter: ...


@dataclass(frozen=True, slots=True)
class Resource:
    """`adapter` is an Adapter, an `async def (request, timeout)`, or `blocking` of a plain one.

    `cost` is paid for each of what `charge` names, and `cost_per_byte` for each byte of a value.
    `p` and `delay` are priors that evidence overrides.
    `attempt_timeout` caps each attempt. Resources in one `group` share a cause of failure.
    With `max_attempts` above 1 it may be tried again after an error or a silence. A `last_resort`
    is asked before a request gives up. A miss from one that is `authoritative` ends the request.
    A hit for which `check(request, hit)` is false, or raises, counts as an error, and one for
    which it returns `Miss()` as a miss.
    A `budget` such as `{"cost": 50, "per": "1h"}` is the most it is sent in any such period.
    With `discover="dns"`, each address of the adapter's host is a resource, named NAME@ADDRESS.
    One that is not `enabled` gets no attempts. Another Agent may stand in place of the adapter.
    """

    name: str
    adapter: Adapter | Fetch | AnotherAgent = field(repr=False)
    cost: float = 1.0
    _: KW_ONLY
    p: float | None = None
    delay: float | None = None
    attempt_timeout: float | None = None
    summary: Summary | None = field(default=None, repr=False)
    group: str | None = None
    max_in_flight: int | None = None
    max_attempts: int = 1
    last_resort: bool = False
    authoritative: bool = False
    check: Check | None = field(default=None, repr=False)
    cost_per_byte: float = 0.0
    enabled: bool = True
    discover: Literal["dns"] | None = None
    address_of: str | None = field(default=None, init=False, repr=False)  # if it was discovered
    charge: Charge = "attempts"
    budget: Budget | Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise InputError(f"a resource's name must be text and not empty, not {self.name!r}")
        where = f"resource {self.name!r}"
        if isinstance(self.adapter, type):
            raise InputError(f"{where}: pass an instance, such as {self.adapter.__name__}()")
        is_agent = hasattr(self.adapter, "_as_adapter")
        if not (isinstance(self.adapter, Adapter) or callable(self.adapter) or is_agent):
            raise InputError(f"{where}: the adapter must be an Adapter or an async function")
        access = self.adapter.access if isinstance(self.adapter, Adapter) else self.adapter
        for made in (self.adapter, access):  # what blocking() wraps is called as it is
            if isinstance(made, Adapter):
                access = getattr(made, "blocking_function", access)
        check_signature(where, access, "request", "timeout")
        if not isinstance(self.summary, Summary | None):
            raise InputError(f"{where}: summary must be a Summary")
        if self.check is not None:
            if not callable(self.check):
                raise InputError(f"{where}: check must be a function of (request, hit)")
            check_signature(f"{where}: check", self.check, "request", "hit")
        if not isinstance(self.enabled, bool):
            raise InputError(f"{where}: enabled must be True or False, not {self.enabled!r:.60}")
        if self.charge not in get_args(Charge):
            advice = suggest(str(self.charge), get_args(Charge))
            raise InputError(f"{where}: charge can't be {self.charge!r:.60}; {advice}")
        if self.discover is not None:
            _check_discovery(f"{where}: discover", self.discover, self.adapter)
        if not isinstance(self.group, str | None):
            raise InputError(f"{where}: group must be text, not {self.group!r}")
        object.__setattr__(self, "budget", budget_of(self.budget, where))
        object.__setattr__(self, "cost", checks.non_negative(f"{where}: cost", self.cost))
        object.__setattr__(
            self, "max_attempts", checks.count(f"{where}: max_attempts", self.max_attempts)
        )
        checks.convert(
            self,
            f"{where}: ",
            p=checks.probability,
            cost_per_byte=checks.non_negative,
            delay=checks.non_negative,
            attempt_timeout=checks.positive,
            max_in_flight=checks.count,
        )

    @property
    def caps(self) -> tuple[Cap, ...]:
        return self.budget.caps if isinstance(self.budget, Budget) else ()

    @property
    def account(self) -> str:
        """The name under which its spending is kept."""
        return (isinstance(self.budget, Budget) and self.budget.account) or self.name

    def charges_for(self, result: str) -> bool:
        if self.charge == "attempts" or result == "hit":
            return True
        return result == "miss" and self.charge == "answers"


def _check_discovery(where: str, discover: object, adapter: object) -> None:
    if discover != "dns":
        raise InputError(f'{where} must be "dns", not {discover!r:.60}')
    if not isinstance(adapter, Adapter):
        raise InputError(f"{where} needs an adapter that has a host, such as http")
    try:
        adapter.host_and_port()
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
