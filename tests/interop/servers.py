"""Real servers on loopback for tests and benchmarks: start, wait for, kill and restart them.

with Server(["redis-server", "--port", "{port}"], folder, install="apt-get install ...") as server:
    server.port; server.kill(); server.start()
"""

import asyncio
import itertools
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

HOST = "127.0.0.1"
PATIENCE = 30.0  # seconds; generous, since the machine may be busy

# Below the ports that the system hands out by itself, one of which any socket could take while a
# server is starting. Each process begins at a place of its own. libcoap may take the next too.
_PORTS = range(10_000, 32_000, 2)
_ports = itertools.islice(itertools.cycle(_PORTS), os.getpid() * 997 % len(_PORTS), None)


def missing(what, install):
    """Skip for want of `what`, or fail where the interop tests are required."""
    message = f"{what} is not installed; run: {install}"
    if os.environ.get("SEQACCESS_REQUIRE_INTEROP") == "1":
        pytest.fail(message, pytrace=False)
    pytest.skip(message)


def find_program(name, install):
    search = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which(name, path=search) or missing(name, install)


def free_port():
    """A loopback port that is free for both TCP and UDP."""
    for port in itertools.islice(_ports, len(_PORTS)):
        with socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            try:
                tcp.bind((HOST, port))
                udp.bind((HOST, port))
            except OSError:
                continue
            return port
    raise RuntimeError("no port is free")


def accepts_tcp(server):
    with socket.socket() as probe:
        probe.settimeout(1)
        return probe.connect_ex((HOST, server.port)) == 0


async def eventually(condition, what="the condition"):
    """Poll a plain or async function until it returns something true, and return that."""
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        result = condition()
        if result := await result if asyncio.iscoroutine(result) else result:
            return result
        await asyncio.sleep(0.01)
    raise AssertionError(f"waited {PATIENCE:g} s for {what}")


class Server:
    """A process that listens on `port`, which replaces "{port}" in `command`.

    `ready(server)` says whether it serves yet. It keeps its port across `kill` and `start`.
    """

    def __init__(self, command, folder, *, install, port=None, ready=accepts_tcp, env=None):
        self.port = port or free_port()
        self.folder = Path(folder)
        program, *arguments = (str(word).replace("{port}", str(self.port)) for word in command)
        self.command = [find_program(program, install), *arguments]
        self.log = self.folder / f"{Path(program).name}-{self.port}.out"
        self.process = None
        self.ready = ready
        self._env = {**os.environ, **(env or {})}

    def start(self):
        """Blocks until it serves. Under traffic, call it through `asyncio.to_thread`."""
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                self.command,
                cwd=self.folder,
                env=self._env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        deadline = time.monotonic() + PATIENCE
        while not self.ready(self):
            if self.process.poll() is not None or time.monotonic() > deadline:
                self.kill()
                raise RuntimeError(f"{self.command[0]} did not start:\n{self.output()[-2000:]}")
            time.sleep(0.01)
        return self

    def kill(self):
        """As a crash would: SIGKILL, to its children too."""
        process, self.process = self.process, None
        if process is not None and process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    def restart(self):
        self.kill()
        return self.start()

    def pause(self):
        """Keep its sockets open but answer nothing, until `resume`."""
        self.process.send_signal(signal.SIGSTOP)
        os.waitpid(self.process.pid, os.WUNTRACED)

    def resume(self):
        self.process.send_signal(signal.SIGCONT)

    def output(self):
        return self.log.read_text(errors="replace")

    def __enter__(self):
        return self.start()

    def __exit__(self, *exception):
        self.kill()


def redis_server(folder, *arguments, port=None):
    command = ["redis-server", "--bind", HOST, "--port", "{port}", "--save", "", *arguments]
    return Server(command, folder, port=port, install="apt-get install redis-server")


def memcached_server(folder, *arguments, port=None):
    as_root = ["-u", "root"] if os.geteuid() == 0 else []
    command = ["memcached", "-l", HOST, "-p", "{port}", "-U", "0", "-t", "1", *as_root, *arguments]
    return Server(command, folder, port=port, install="apt-get install memcached")


def nginx_server(folder, locations, *, upstreams="", port=None):
    """One process, with `locations` in its server block and `upstreams` beside that block."""
    port = port or free_port()
    config = Path(folder) / f"nginx-{port}.conf"
    kinds = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    config.write_text(f"""
        daemon off; master_process off; pid nginx-{port}.pid; error_log stderr;
        events {{ worker_connections 4096; }}
        http {{
            access_log off; keepalive_requests 100000000;
            {" ".join(f"{kind}_temp_path .;" for kind in kinds)}
            {upstreams}
            server {{ listen {HOST}:{port}; {locations} }}
        }}
    """)
    command = ["nginx", "-e", "stderr", "-p", folder, "-c", config]
    return Server(command, folder, port=port, install="apt-get install nginx")
