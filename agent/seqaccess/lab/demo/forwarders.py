"""Readings sent to a sink through four CoAP proxies on lossy links, one of which fades."""

from __future__ import annotations

from contextlib import AsyncExitStack

from seqaccess.lab.demo import lossy
from seqaccess.lab.demo.comparison import Advance, Demo
from seqaccess.lab.demo.lossy import Link
from seqaccess.model.options import require

_STORY = f"""\
A sensor posts readings to a sink through four CoAP proxies, whose links take 15 to 50 ms and lose
2 to 35% of round trips. The steadier a link, the more it costs. Near's link fades to 90% loss for
the middle third. {lossy.ABOUT_RIVALS} A lost reply makes a reading arrive twice: the sink took
{{taken:,}} readings from the three senders, and dropped {{repeats:,}} repeats by their ids."""

_RESOURCE = """
[resources.{name}]
adapter = "coap"
proxy = "coap://127.0.0.1:{port}"
url = "coap://127.0.0.1:{sink_port}/readings/{{key}}"
cost = {cost}
max_attempts = 2
"""


async def run(advance: Advance) -> Demo:
    require("aiocoap", extra="coap")
    from seqaccess.lab.demo.coap_peer import Relay, Sink

    near = Link("near", delay=0.02, loss=0.2)
    links = (
        (near, 1),
        (Link("hill", delay=0.03, loss=0.35), 1.5),
        (Link("mast", delay=0.015, loss=0.1), 4),
        (Link("cellular", delay=0.05, loss=0.02), 10),
    )
    phases = near.bad_spell(0.9, "steady", "near fades", "near recovers")
    keys, reading = [str(number) for number in range(lossy.REQUESTS)], b'{"celsius": 21.5}'

    async with AsyncExitStack() as stack:
        sink = await stack.enter_async_context(Sink())
        config = lossy.SETTINGS
        for link, cost in links:
            relay = await stack.enter_async_context(Relay(link, sink))
            ports = {"port": relay.address[1], "sink_port": sink.address[1]}
            config += _RESOURCE.format(name=link.name, cost=cost, **ports)
        samples = await lossy.race(config, keys, advance=advance, phases=phases, payload=reading)
    return Demo(_STORY.format(taken=len(sink.taken), repeats=sink.repeats), config, samples)
