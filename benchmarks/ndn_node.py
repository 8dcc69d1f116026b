"""An NDN node's memory under Interests whose names never repeat: python -m benchmarks.ndn_node"""

from __future__ import annotations

import asyncio
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import click

from seqaccess.cli.output import print_table, progress
from seqaccess_plugins.adapters.ndn import packets
from seqaccess_plugins.adapters.ndn.framing import DATA, INTEREST, Framer, element
from seqaccess_plugins.adapters.ndn.link import NO_ROUTE, Packet
from tests.service.running import Gateway

STAGES = 10
MEMORY_GROWTH = 1.05  # over the second half of the names
WINDOW = 200
CONFIG = """
timeout = "4s"
[serve]
ndn = "unix://node.sock"
[resources.store]
adapter = "memory"
cost = 0
[resources.peer]
adapter = "ndn"
face = "unix://peer.sock"
prefix = "/peer"
context_components = 2
[resources.origin]
adapter = "origin:read"
cost = 10
"""
ORIGIN = """
from seqaccess import Hit, Miss

async def read(request, timeout):
    return Hit(bytes(1000)) if request.key.startswith("own/") else Miss()
"""
# A quarter each: the peer's Data, its Nacks, the node's own Data, and names without a route.
NAMES = ("peer/{}/here", "peer/{}/absent", "own/{}/here", "{}/absent")


def interest(number: int) -> bytes:
    parts = NAMES[number % len(NAMES)].format(number).split("/")
    name = b"".join(element(packets.GENERIC, part.encode()) for part in parts)
    return packets.Interest(name, nonce=number.to_bytes(4)).encode()


async def peer(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    framer = Framer()
    while chunk := await reader.read(2**16):
        for wire in (wire for wire in framer.feed(chunk) if wire[0] == INTEREST):
            name = packets.parse_interest(wire).name
            if name.endswith(b"here"):
                writer.write(packets.make_data(name, bytes(1000), 60_000))
            else:
                writer.write(Packet(wire, NO_ROUTE).frame())
    writer.close()


async def ask(path: Path, numbers: range, answers: Counter[str], advance) -> None:
    reader, writer = await asyncio.open_unix_connection(path)
    framer, sent, answered = Framer(), 0, 0
    while answered < len(numbers):
        batch = numbers[sent : answered + WINDOW]
        writer.write(b"".join(map(interest, batch)))
        sent += len(batch)
        frames = list(framer.feed(await asyncio.wait_for(reader.read(2**18), 30)))
        if reader.at_eof():
            raise click.ClickException("the node closed the face")
        answers.update("Data" if frame[0] == DATA else "Nacks" for frame in frames)
        answered += len(frames)
        advance(len(frames))
    writer.close()


def megabytes(gateway: Gateway) -> float:
    status = Path(f"/proc/{gateway.process.pid}/status").read_text()
    return int(re.search(r"VmRSS:\s*(\d+)", status)[1]) / 1000


async def measure(folder: Path, names: int) -> tuple[dict[int, float], Counter[str]]:
    (folder / "origin.py").write_text(ORIGIN)
    answers: Counter[str] = Counter()
    server = await asyncio.start_unix_server(peer, folder / "peer.sock")
    with Gateway(folder, CONFIG) as gateway, progress("names", names) as advance:
        memory, done = {0: megabytes(gateway)}, 0
        for stage in range(1, STAGES + 1):
            numbers = range(done, done := names * stage // STAGES)
            await ask(folder / "node.sock", numbers, answers, advance)
            memory[done] = megabytes(gateway)
    server.close()
    await asyncio.sleep(0.1)  # for the peer to see that the node has gone
    return memory, answers


@click.command()
@click.option("--names", default=1_000_000, type=click.IntRange(min=STAGES))
def main(names: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        memory, answers = asyncio.run(measure(Path(folder), names))
    print_table(("after names", "memory"), [(f"{n:,}", f"{mb:.1f} MB") for n, mb in memory.items()])
    print(f"\n{answers['Data']:,} Data and {answers['Nacks']:,} Nacks")
    is_flat = memory[names] <= memory[names // 2] * MEMORY_GROWTH
    print(f"flat memory: {'met' if is_flat else 'MISSED'}")
    sys.exit(0 if is_flat else 1)


if __name__ == "__main__":
    main()
