"""LRU caches and their stale summaries.

What a cache holds follows from the stream of keys alone, as if other clients filled it, so it is
the same for every contestant.
"""

from __future__ import annotations

from collections import OrderedDict

import numpy as np
from numpy.typing import NDArray

from seqaccess.lab.simulation.scenario import Cache


def run_cache(
    model: Cache, keys: NDArray[np.int64], times: NDArray[np.float64], random: np.random.Generator
) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
    """For each request, whether the cache holds its key and whether the summary says so.

    `times` belong to the last of the `keys`; those before them are the warm-up.
    """
    distinct, numbers = np.unique(keys, return_inverse=True)
    # Like a Bloom filter's, the false positives are the same keys from one request to the next.
    false_positive = (random.random(len(distinct)) < model.false_positive_rate)[numbers]
    if model.placement == "key":
        stored = (random.random(len(distinct)) < model.share)[numbers]
    else:
        stored = random.random(len(keys)) < model.share
    warm_up = len(keys) - len(times)
    # Caches publish out of step with each other, and once as the run begins.
    editions = np.zeros(len(times))
    if model.refresh:
        editions = (times + random.uniform(0, model.refresh)) // model.refresh
    publishes = [False] * warm_up + (np.diff(editions, prepend=-1) > 0).tolist()

    content: OrderedDict[int, None] = OrderedDict()
    changed: dict[int, bool] = {}  # since the summary was made: whether the key was there then
    held, listed = [], []
    for key, store, publish in zip(numbers.tolist(), stored.tolist(), publishes, strict=True):
        if publish:
            changed.clear()
        held.append(key in content)
        listed.append(changed.get(key, key in content))
        if store:
            changed.setdefault(key, key in content)
            content[key] = None
            content.move_to_end(key)
            if len(content) > model.size:
                changed.setdefault(content.popitem(last=False)[0], True)
    return np.array(held)[warm_up:], (np.array(listed) | false_positive)[warm_up:]
