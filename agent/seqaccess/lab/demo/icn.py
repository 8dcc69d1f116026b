"""Four NDN neighbours that hold different topics, one of which falls silent for a while."""

from __future__ import annotations

import itertools
from contextlib import AsyncExitStack

from seqaccess.lab.demo import lossy
from seqaccess.lab.demo.comparison import Advance, Demo, skewed
from seqaccess.lab.demo.lossy import Link
from seqaccess.model.options import require

_TOPICS = ("news", "sport", "film", "maps")

_STORY = f"""\
Four NDN neighbours answer Interests over UDP. East, west and north each hold part of some topics,
behind links of 10 to 20 ms that lose 3 to 10% of round trips; west meets a miss with silence.
Upstream holds everything, but is 50 ms away and dear. East is cut off for the middle third.
Nobody is told who holds what; all three contenders learn each prefix apart. {lossy.ABOUT_RIVALS}"""

_RESOURCE = """
[resources.{name}]
adapter = "ndn"
face = "udp://127.0.0.1:{port}"
cost = {cost}
max_attempts = 2
"""


async def run(advance: Advance) -> Demo:
    require("ndn.security", extra="ndn")
    from seqaccess.lab.demo.ndn_peer import Neighbour, content_of

    east = Link("east", delay=0.01, loss=0.03)
    costs = {
        Neighbour(east, {"news": 0.8, "maps": 0.7}): 1,
        Neighbour(Link("west", delay=0.02, loss=0.05), {"sport": 0.85}, nacks=False): 1,
        Neighbour(Link("north", delay=0.015, loss=0.1), {"film": 0.9, "news": 0.4}): 2,
        Neighbour(Link("upstream", delay=0.05, loss=0.01), dict.fromkeys(_TOPICS, 1)): 10,
    }
    phases = east.bad_spell(1, "all up", "east cut off", "east back")
    topics = itertools.islice(skewed(_TOPICS, seed=1), lossy.REQUESTS)
    keys = [f"{topic}/{number}" for number, topic in enumerate(topics)]

    async with AsyncExitStack() as stack:
        config = lossy.SETTINGS
        for neighbour, cost in costs.items():
            _, port = (await stack.enter_async_context(neighbour)).address
            config += _RESOURCE.format(name=neighbour.link.name, port=port, cost=cost)
        samples = await lossy.race(
            config, keys, advance=advance, phases=phases, expected=content_of
        )
    return Demo(_STORY, config, samples)
