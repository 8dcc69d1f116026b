"""Running the gateway until it is told to stop."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import resource
import signal
import socket
from contextlib import suppress

from seqaccess.service.http.listener import Sockets, url_of
from seqaccess.service.processes.crew import Crew, Solo
from seqaccess.service.processes.supervisor import Supervisor
from seqaccess.service.processes.worker import run_fast
from seqaccess.service.settings import Setup

_ENOUGH_FILES = 65536
# Requests in flight hold far more young objects than the default of 700, so the collector would run
# all the time and find nothing. Older generations are visited sooner, to keep its pauses short.
_COLLECTOR_THRESHOLDS = (10_000, 2, 5)

logger = logging.getLogger("seqaccess")


def serve(setup: Setup) -> None:
    _allow_more_files()
    gc.freeze()  # full collections then skip the modules
    gc.set_threshold(*_COLLECTOR_THRESHOLDS)
    options = setup.options
    with Sockets.open(options) as listening:
        if options.workers == 1:
            run_fast(_obey_signals(Solo(setup), listening))
        else:
            asyncio.run(_obey_signals(Supervisor(setup), listening))


async def _obey_signals(crew: Crew, listening: Sockets) -> None:
    loop, stop, reload = asyncio.get_running_loop(), asyncio.Event(), asyncio.Event()

    def interrupt() -> None:
        stop.set()
        signal.signal(signal.SIGINT, signal.SIG_DFL)  # a second Ctrl-C does not wait

    loop.add_signal_handler(signal.SIGHUP, reload.set)
    loop.add_signal_handler(signal.SIGTERM, stop.set)
    loop.add_signal_handler(signal.SIGINT, interrupt)
    async with crew.serving(listening):
        workers = crew.setup.options.workers
        suffix = f" with {workers} workers" if workers > 1 else ""
        logger.info("serving %s on %s%s", crew.setup.config.path, url_of(listening.api), suffix)
        if listening.proxy:
            logger.info("the proxy is at %s", url_of(listening.proxy))
        _tell_systemd("READY=1")
        reloader = asyncio.create_task(_reload_when_asked(crew, reload))
        await stop.wait()
        logger.info("stopping once the requests in flight are answered")
        reloader.cancel()
        await asyncio.wait([reloader])


async def _reload_when_asked(crew: Crew, asked: asyncio.Event) -> None:
    """Signals that come during a reload lead to one more."""
    while await asked.wait():
        asked.clear()
        await crew.reload()


def _allow_more_files() -> None:
    """The usual soft limit of 1,024 is spent by 500 requests in flight."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = _ENOUGH_FILES if hard == resource.RLIM_INFINITY else min(hard, _ENOUGH_FILES)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def _tell_systemd(news: str) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notifier:
            notifier.sendto(news.encode(), f"\0{address[1:]}" if address[0] == "@" else address)
