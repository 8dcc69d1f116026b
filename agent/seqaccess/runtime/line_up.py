"""The resources that an agent has at one moment. A request keeps the line-up that it began with."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from seqaccess.estimation.keys.cues import Cues, Keys
from seqaccess.estimation.keys.memory import Lookup
from seqaccess.model.forecast import Estimator
from seqaccess.model.messages import Request
from seqaccess.model.settings import Settings
from seqaccess.planning.cache import PlanCache
from seqaccess.runtime.live_resource import LiveResource
from seqaccess.safeguards.full_probes import FullProbes


class LineUp:
    def __init__(
        self,
        resources: Iterable[LiveResource],
        estimator: Estimator,
        keys: Keys,
        settings: Settings,
    ) -> None:
        self.resources = tuple(resources)
        self.by_name = {one.name: one for one in self.resources}
        self.guards = {one.name: one.guard for one in self.resources}
        self.has_budgets = any(one.resource.budget for one in self.resources)
        self._addresses = defaultdict[str, list[LiveResource]](list)
        for one in self.resources:
            if one.resource.address_of:
                self._addresses[one.resource.address_of].append(one)
        drained = [one.resource for one in self.resources if not one.resource.enabled]
        only_caches = all(one.adapter.fills for one in self.resources if one.resource.enabled)
        # Then misses at all the rest do not show that a key is absent.
        self.lacks_source = any(only_caches or one.authoritative for one in drained)
        self.full_probes = FullProbes()
        self.settings, self._keys = settings, keys
        hinted = [one for one in self.resources if one.hinter.active]
        self._hinters = [one.hinter for one in hinted]
        stated = [one.resource for one in self.resources]
        self.plans = PlanCache(stated, [one.name for one in hinted], estimator, keys, settings)
        self.reward = self.plans.reward

    def preferred(self, name: str, write: bool, now: float) -> str:
        """For a resource with addresses, the one that is best placed to answer."""

        def trouble(one: LiveResource) -> tuple[float, ...]:
            guard = one.guard
            is_failing = guard.circuits[write].failures > 0
            return not one.available(now), is_failing, guard.in_flight, guard.luck

        addresses = self._addresses.get(name)
        return min(addresses, key=trouble).name if addresses else name

    def cues(
        self, request: Request, write: bool, costs: dict[str, float], *, asked: bool = True
    ) -> tuple[Cues, Lookup | None]:
        """Hinted costs go into `costs`. If the key is `asked` for, that is remembered."""
        hinters = self._hinters
        hints = tuple([hinter.cue(request, costs) for hinter in hinters]) if hinters else ()
        return self._keys.read(request.key, hints, write, asked=asked)
