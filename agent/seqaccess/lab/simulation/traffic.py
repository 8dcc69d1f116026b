"""The requests of a run: when each arrives, and for which key."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.readers.request_logs import read_requests
from seqaccess.lab.simulation.workload import MAX_SECONDS, Workload
from seqaccess.model.errors import InputError

_MOST_DAYS = int(MAX_SECONDS // 86400)

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class Traffic:
    """`keys` are those that warm the caches up, then those of the requests."""

    def __init__(self, workload: Workload, most_requests: int) -> None:
        self._workload = workload
        self.size = workload.requests
        self.notes: list[str] = []  # what had to be assumed
        times = None
        if (model := workload.keys).trace is None:
            popularity = np.arange(1.0, model.count + 1) ** -model.skew
            self.keys: NDArray[np.int64] = self.random("keys").choice(
                model.count, model.warm_up + self.size, p=popularity / popularity.sum()
            )
        else:
            times = self._follow_trace(most_requests)
        self.times = self._arrivals() if times is None else times
        absent = np.full(self.size, model.absent)
        for phase in sorted(workload.phases, key=lambda phase: phase.at):
            if phase.absent is not None:
                absent[self.times >= phase.at] = phase.absent
        self.absent: Flags = self.random("absent").random(self.size) < absent

    def random(self, *purpose: str) -> np.random.Generator:
        """A stream for each purpose, so that editing one resource leaves the others' luck alone."""
        return np.random.default_rng([self._workload.seed, *"/".join(purpose).encode()])

    def by_key(self, *purpose: str) -> Floats:
        """For each request, a draw from [0, 1) that is the same whenever its key is."""
        # Numbered as they first appear, so that a shorter run is the start of a longer one.
        _, first, numbers = np.unique(self.keys, return_index=True, return_inverse=True)
        return self.random(*purpose).random(len(self.keys))[first][numbers][-self.size :]

    def asked_keys(self) -> list[int]:
        """An absent key is asked for once, and has a number that no trace can hold."""
        absent = -(2**32) - np.arange(self.size)
        return list(np.where(self.absent, absent, self.keys[-self.size :]).tolist())

    def _arrivals(self) -> Floats:
        if self._workload.seconds_at([self.size])[0] + self._workload.timeout > MAX_SECONDS:
            raise InputError(f"requests and interval: the run must last under {_MOST_DAYS} days")
        if self._workload.arrivals == "regular":
            return self._workload.seconds_at(np.arange(self.size))
        gaps = self.random("arrivals").exponential(size=self.size)
        return self._workload.seconds_at(np.cumsum(gaps) - gaps[0])

    def _follow_trace(self, most_requests: int) -> Floats | None:
        """Take the trace's keys. Its times too, if it has some and the scenario sets none."""
        workload, model = self._workload, self._workload.keys
        assert model.trace
        log = read_requests(model.trace, model.key_field, model.time_field)
        notes, first = list(log.notes), model.start + model.warm_up
        if "requests" not in workload.model_fields_set and len(log.keys) > first:
            most = self.size if log.times is None else most_requests
            self.size = min(len(log.keys) - first, most)
        if (end := first + self.size) > len(log.keys):
            raise InputError(
                f"{model.trace}: has {len(log.keys):,} keys, but start, warm_up and requests "
                f"add up to {end:,}"
            )
        self.keys, times = log.keys[model.start : end], None
        paced = {"interval", "arrivals"} & workload.model_fields_set or any(
            phase.interval for phase in workload.phases
        )
        if log.times is not None:
            if end < len(log.keys):
                notes.append(f"its last {len(log.keys) - end:,} requests are not played")
            if paced:
                notes.append("its times are not used, since the scenario sets interval or arrivals")
            else:
                times = (log.times[first:end] - log.times[first]) / model.speed
                if times[-1] + workload.timeout > MAX_SECONDS:
                    raise InputError(
                        f"{model.trace}: spans {times[-1] / 86400:,.0f} days, and a run may last "
                        f"{_MOST_DAYS}; set requests, interval or keys.speed"
                    )
        self.notes += [f"{model.trace}: {note}" for note in notes]
        return times
