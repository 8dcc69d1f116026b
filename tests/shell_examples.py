"""Runs a page's `sh` and `console` blocks as its reader would: in order, in one shell, in a clone.

- A command must succeed, and curl must get no HTTP error. A `console` block must also show what its
  commands print, where a line of `...` stands for any text.
- A block is saved as a file if the sentence before it ends as in "save this as `agent.toml`:".
- Each port is replaced by a free one, and a command that would reach any other address is refused.
  Port 8000 is an origin that has every key, unless the page starts its own. The others are down.
- After a command that ends in `&`, or `seqaccess serve`, the next waits for it to listen.
- Simulations are shortened.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import threading
import tomllib
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from tests.interop.servers import HOST, find_program, free_port

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(
    r"(?:<!-- (?:tested in (\S+)|(not run): .*?) -->\n)?```(\w*)\n(.*?)^```", re.S | re.M
)
# Commands that install, or that take minutes, and what runs them instead.
ELSEWHERE = {
    "pip install .": "tests/test_wheel.py",
    "make ": ".ci/run",
    "seqaccess demo": "tests/lab/demo/test_caches.py",
    "python -m benchmarks.": "benchmarks",
}

_SAVED = re.compile(r"`([\w-]+\.\w+)`:\n\n(?:<!--[^\n]*\n)?```\w*\n(.*?)^```", re.S | re.M)
_PORT = re.compile(r"(127\.0\.0\.1[: ]|port[ =]+|http\.server )(\d{4,5})\b")
_ADDRESS = re.compile(r"\b[a-z+]+://(?:[^\s/@]*@)?([^\s/\"']*)")
_SERVER = re.compile(r"^(seqaccess serve [^&#]*?|[^#]*?[^&](?=&))&?\s*(?:#.*)?$")
_END = "-- the command has ended --"
_SECONDS = 120

_PRELUDE = """set -e -o pipefail
listening() {{ for p in {ports}; do (: </dev/tcp/127.0.0.1/$p) 2>/dev/null && echo $p; done; :; }}
"""
_IN_BACKGROUND = """before=$(listening)
{} >&2 &
while [ "$(listening)" = "$before" ]; do kill -0 $!; sleep 0.05; done"""
_SEQACCESS = """case "$*" in
  serve*|explain*--live*) set -- "$1" --port {gateway} "${{@:2}}" ;;
  simulate*--seeds*) set -- "$@" --requests 20 --seeds 2 --jobs 1 ;;
  simulate*) set -- "$@" --requests 100 ;;
esac
exec {python} -m seqaccess "$@"
"""


def examples(text, *languages):
    """The language and the code of those that are not marked as tested elsewhere, or as not run."""
    blocks = BLOCK.findall(text)
    return [(kind, code) for *marks, kind, code in blocks if kind in languages and not any(marks)]


def commands(text):
    """Each with the output that the page shows for it."""
    found = []
    for kind, code in examples(text, "sh", "console"):
        code = code.replace("\\\n", "")
        if kind == "sh":
            found += [(line, "") for line in code.splitlines() if line.strip()]
        else:
            found += [one.partition("\n")[::2] for one in re.split(r"(?m)^\$ ", code)[1:]]
    return [(line, shown) for line, shown in found if not line.startswith(tuple(ELSEWHERE))]


def run(text, folder):
    port = cache(lambda written: free_port())

    def moved(text):
        return _PORT.sub(lambda found: f"{found[1]}{port(found[2])}", text)

    _lay_out(folder, text, moved)
    steps = [(moved(line), moved(shown)) for line, shown in commands(text)]
    ports = {port(written) for written in ("8080", *(n for _, n in _PORT.findall(text)))}
    script = [_PRELUDE.format(ports=" ".join(map(str, ports)))]
    for line, _ in steps:
        _check_addresses(line, folder)
        server = _SERVER.match(line)
        script.append(_IN_BACKGROUND.format(server[1]) if server else line)
        script.append(f"echo '{_END}'")
    environment = _programs(folder / ".bin", port("8080"), text)
    has_origin = any("http.server" in line for line, _ in steps)
    with nullcontext() if has_origin else _origin(port("8000")):
        status, printed, errors = _bash("\n".join(script), folder, environment)
    outputs = printed.split(_END)
    assert status == 0, f"{steps[len(outputs) - 1][0]}\nfailed:\n{outputs[-1]}{errors}"
    for (line, shown), output in zip(steps, outputs, strict=False):
        parts = (re.escape(" ".join(part.split())) for part in re.split(r"(?m)^\.\.\.$", shown))
        is_shown = re.fullmatch(".*".join(parts), " ".join(output.split()))
        assert is_shown or not shown, f"{line}\nprinted something else:\n{output}"


def _lay_out(folder, text, moved):
    left_by_runs = shutil.ignore_patterns("*.jsonl", "state.json*")
    shutil.copytree(ROOT / "configs", folder / "configs", ignore=left_by_runs)
    shutil.copy(ROOT / "README.md", folder)
    for name, content in _SAVED.findall(text):
        (folder / name).write_text(content)
    for config in folder.rglob("*.toml"):
        config.write_text(moved(config.read_text()))


def _check_addresses(line, folder):
    words = shlex.split(line, comments=True)
    if words[:2] == ["seqaccess", "check"] and "--probe" not in words:
        return  # it connects to nothing
    configs = [tomllib.loads((folder / w).read_text()) for w in words if w.endswith(".toml")]
    for address in _ADDRESS.findall(json.dumps([words, configs])):
        assert _PORT.fullmatch(address), f"{line}\nwould reach {address!r}; use {HOST}:PORT"


def _programs(folder, gateway, text):
    """An environment in which `python` and `seqaccess` are those under test."""
    python = shlex.quote(sys.executable)
    scripts = {
        "python": f'exec {python} "$@"',
        "seqaccess": _SEQACCESS.format(python=python, gateway=gateway),
    }
    if any("curl " in line for line, _ in commands(text)):
        curl = shlex.quote(find_program("curl", "apt-get install curl"))
        scripts["curl"] = f'exec {curl} --disable --fail --no-progress-meter --noproxy "*" "$@"'
    folder.mkdir()
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/usr/bin/env bash\n{script}")
        (folder / name).chmod(0o755)
    kept = {name: value for name, value in os.environ.items() if not name.startswith("SEQACCESS_")}
    kept.pop("PYTHONDONTWRITEBYTECODE", None)  # compiling would be a third of each command's time
    return kept | {"PATH": f"{folder}{os.pathsep}{os.environ['PATH']}"}


def _bash(script, folder, environment):
    """Output goes to files, since the servers that the script leaves would hold a pipe open."""
    out, err = folder / ".stdout", folder / ".stderr"
    with out.open("wb") as stdout, err.open("wb") as stderr:
        shell = subprocess.Popen(
            ["bash", "-c", script],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            start_new_session=True,
        )
    try:
        status = shell.wait(_SECONDS)
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
    return status, out.read_text(errors="replace"), err.read_text(errors="replace")


class _EveryKey(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Length", "6")
        self.end_headers()
        self.wfile.write(b"value\n")

    def log_message(self, *_):
        pass


@contextmanager
def _origin(port):
    with ThreadingHTTPServer((HOST, port), _EveryKey) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield
        finally:
            server.shutdown()
