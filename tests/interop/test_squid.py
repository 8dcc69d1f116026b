"""The http adapter and the squid summary against a real Squid."""

import os
import subprocess
import tempfile
from email.utils import formatdate
from pathlib import Path

import pytest

from seqaccess import Agent, Miss, Request
from seqaccess_plugins.adapters.http import HttpAdapter
from seqaccess_plugins.summaries.squid import SquidSummary
from tests.interop.servers import HOST, Server, eventually, free_port
from tests.plugins.wire import reply, serving, started

KEYS = [f"video/{number}" for number in range(30)] + ["a b", "é?#%", "a@2x,b+c", "a/../b"]


@pytest.fixture
def squid():
    # Not under tmp_path: started as root, Squid becomes a user who could not reach it.
    with tempfile.TemporaryDirectory() as folder:
        os.chmod(folder, 0o777)
        port, config = free_port(), Path(folder, "squid.conf")
        config.write_text(f"""
            http_port {HOST}:{port}
            http_access allow all
            visible_hostname localhost
            cache_dir ufs {folder}/cache 16 1 1
            digest_rebuild_period 1 seconds
            digest_rewrite_period 1 seconds
            pid_filename none
            cache_log {folder}/cache.log
            access_log none
            netdb_filename none
            shutdown_lifetime 0 seconds
            icp_port 0
            htcp_port 0
            pinger_enable off
            dns_nameservers {HOST}
            udp_incoming_address {HOST}
        """)
        command = ["squid", "-N", "-n", f"test{port}", "-f", config]
        server = Server(command, folder, port=port, install="apt-get install squid")
        subprocess.run([*server.command, "-z"], check=True, capture_output=True, timeout=60)
        with server:
            yield f"http://{HOST}:{port}"


async def test_a_sibling_is_asked_for_what_its_digest_lists(squid, tmp_path):
    def answer(seen):
        return reply(
            200, seen.target.encode(), Cache_Control="max-age=9999", Date=formatdate(usegmt=True)
        )

    source = f"{squid}/squid-internal-periodic/store_digest"
    async with (
        serving(answer) as origin,
        started(HttpAdapter(url=origin.url + "/{key}", proxy=squid)) as through,
        started(
            HttpAdapter(url=origin.url + "/{key}", proxy=squid, only_if_cached=True)
        ) as sibling,
        started(SquidSummary(source=source, refresh=0.05)) as digest,
    ):
        assert await sibling.access(Request(KEYS[0]), 5) == Miss()
        assert await sibling.access(Request(KEYS[0], b"payload"), 5) == Miss()
        assert not origin.seen
        values = {key: (await through.access(Request(key), 5)).value for key in KEYS}
        await eventually(
            lambda: all(digest.verdict(Request(key), sibling) for key in KEYS), "a new digest"
        )
        assert sum(digest.verdict(Request(f"absent/{n}"), sibling) for n in range(1000)) < 150
        assert {key: (await sibling.access(Request(key), 5)).value for key in KEYS} == values
        assert len(origin.seen) == len(KEYS)

        (config := tmp_path / "agent.toml").write_text(f"""
            timeout = "30s"
            seed = 1
            [resources.origin]
            adapter = "http"
            url = "{origin.url}/{{key}}"
            cost = 20
            [resources.sibling]
            adapter = "http"
            url = "{origin.url}/{{key}}"
            proxy = "{squid}"
            only_if_cached = true
            summary = {{ format = "squid", source = "{source}" }}
        """)
        async with Agent.from_config(config) as agent:
            await eventually(lambda: not agent.resources[1].summary.problem, "its own digest")
            assert {(await agent.access(key)).resource for key in KEYS} == {"sibling"}
            assert (await agent.access("absent")).resource == "origin"
