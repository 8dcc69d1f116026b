"""`seqaccess serve`"""

from __future__ import annotations

import logging
import os
from typing import Any

import click

from seqaccess.cli.options import config_argument


@click.command("serve")
@config_argument
@click.option("--host", help="The address to listen on. [default: 127.0.0.1]")
@click.option("--port", type=click.IntRange(0, 65535), help="0 picks a free one. [default: 8080]")
@click.option(
    "--proxy-port",
    type=click.IntRange(0, 65535),
    help="Also be a transparent reverse proxy on this port.",
)
@click.option("--workers", type=click.IntRange(1), help="How many processes serve. [default: 1]")
@click.option(
    "--allow-unauthenticated",
    is_flag=True,
    default=None,
    help="Listen beyond loopback although the config has no token.",
)
def command(config: str, **flags: Any) -> None:
    """Serve CONFIG over HTTP: GET or POST /v1/access/KEY, with a status page at /.

    Options replace those of the config's [serve] table. SIGHUP reloads the config; SIGTERM and
    Ctrl-C stop once the requests in flight are answered.
    """
    if os.name != "posix":
        raise click.UsageError("serve needs Unix signals; on Windows, run it under WSL")
    from seqaccess.service.processes.main import serve
    from seqaccess.service.settings import Setup

    logging.getLogger("seqaccess").setLevel(logging.INFO)
    serve(Setup.read(config, {name: value for name, value in flags.items() if value is not None}))
