"""pip, apt, npm, curl and wget through the proxy port, with nginx as the mirrors."""

import asyncio
import os
import random
import sys
from contextlib import ExitStack

import pytest

from tests.interop import repositories
from tests.interop.repositories import put
from tests.interop.servers import PATIENCE, eventually, find_program, nginx_server
from tests.service.running import http_resource

CONTENT = random.Random(1).randbytes(2_000_000)
TOP = 'timeout = 1.5\nplanner = "fixed"\n'
SERVE = '[serve]\nsticky = "1h"\n'


@pytest.fixture
def mirror(tmp_path):
    with ExitStack() as running:

        def start(root, rate=0):
            root.mkdir(exist_ok=True)
            serving = f"root {root}; limit_rate {rate}; types {{ text/html html; }}"
            return running.enter_context(nginx_server(tmp_path, serving))

        yield start


def resources(servers):
    ranked = enumerate(servers.items(), start=1)
    return "".join(http_resource(name, server.port, cost) for cost, (name, server) in ranked)


async def run(folder, *command, env=None, succeeds=True):
    """With none of the machine's settings, so that nothing but the gateway is asked."""
    env = {"PATH": os.environ["PATH"], "HOME": str(folder), **(env or {})}
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        *map(str, command), cwd=folder, env=env, stdout=pipe, stderr=asyncio.subprocess.STDOUT
    )
    try:
        said, _ = await asyncio.wait_for(process.communicate(), 2 * PATIENCE)
    finally:
        if process.returncode is None:
            process.kill()
    assert (process.returncode == 0) == succeeds, said.decode()
    return said.decode()


async def pip(folder, root, url):
    repositories.python_index(root, CONTENT)
    flags = "--retries 0 --no-cache-dir --disable-pip-version-check --target site sample"
    command = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--index-url",
        f"{url}/simple",
        *flags.split(),
    ]
    await run(folder, *command, env={"PIP_CONFIG_FILE": os.devnull})
    return (folder / "site/sample/content").read_bytes()


async def npm(folder, root, url):
    repositories.npm_registry(root, CONTENT, url)
    put(folder, "package.json", "{}")
    flags = "--fetch-retries=0 --no-audit --no-fund --no-update-notifier --globalconfig=none"
    program = find_program("npm", "apt-get install npm")
    await run(folder, program, "install", "@scope/sample", f"--registry={url}", *flags.split())
    return (folder / "node_modules/@scope/sample/content").read_bytes()


async def apt_get(folder, url, *words, succeeds=True):
    put(folder, "etc/apt/sources.list", f"deb [trusted=yes] {url}/ ./\n")
    for path in ("var/lib/apt/lists/partial", "var/cache/apt/archives/partial"):
        (folder / path).mkdir(parents=True, exist_ok=True)
    status = put(folder, "status", "")
    settings = f'Dir "{folder}"; Dir::State::status "{status}"; APT::Sandbox::User "root";\n'
    settings += 'Acquire::Retries "0"; APT::Update::Error-Mode "any";'
    env = {"APT_CONFIG": str(put(folder, "apt.conf", settings))}
    program = find_program("apt-get", "a Debian system")
    return await run(folder, program, *words, env=env, succeeds=succeeds)


async def apt(folder, root, url):
    deb = repositories.apt_repository(root, CONTENT)
    await apt_get(folder, url, "update")
    await apt_get(folder, url, "download", "sample")
    await run(folder, "dpkg-deb", "-x", deb.name, "tree")
    return (folder / "tree/content").read_bytes()


async def curl(folder, root, url, succeeds=True):
    """It goes on from a part that it has."""
    put(root, "file", CONTENT), put(folder, "file", CONTENT[:1000])
    program = find_program("curl", "apt-get install curl")
    await run(folder, program, "-fsS", "-C", "-", "-O", f"{url}/file", succeeds=succeeds)
    return (folder / "file").read_bytes()


async def wget(folder, root, url):
    """The second time, it finds that its copy is current."""
    put(root, "file", CONTENT)
    command = [find_program("wget", "apt-get install wget"), "-N", "--tries=1", f"{url}/file"]
    await run(folder, *command)
    assert "304 Not Modified" in await run(folder, *command)
    return (folder / "file").read_bytes()


async def sending(gateway, name):
    async def has_begun():
        transfers = (await gateway.crew.survey()).transfers
        return any(one.resource == name and one.size > len(CONTENT) / 2 for one in transfers)

    await eventually(has_begun, f"a transfer from {name}")


async def download_of(gateway):
    """The first request that met a fault."""

    async def recorded():
        return [
            one
            for one in (await gateway.crew.survey()).recent
            if any(a["error"] for a in one["attempts"])
        ]

    return (await eventually(recorded))[-1]


@pytest.mark.parametrize("client", [pip, apt, npm, curl, wget])
async def test_a_download_survives_a_killed_and_a_frozen_mirror(client, serve, mirror, tmp_path):
    root = tmp_path / "repository"
    servers = {"incomplete": mirror(tmp_path / "empty")}
    servers |= {"killed": mirror(root, "300k"), "frozen": mirror(root, "300k")}
    servers["throttled"] = mirror(root, "2m")
    gateway = await serve(TOP + resources(servers))

    async def sabotage():
        await sending(gateway, "killed")
        servers["killed"].kill()
        await sending(gateway, "frozen")
        servers["frozen"].pause()

    got, _ = await asyncio.gather(client(tmp_path, root, gateway.proxy), sabotage())
    assert got == CONTENT
    outcome = await download_of(gateway)
    sizes = {attempt["resource"]: attempt["size"] or 0 for attempt in outcome["attempts"]}
    assert [name for name, size in sizes.items() if size] == ["killed", "frozen", "throttled"]
    assert outcome["size"] <= sum(sizes.values()) <= 1.05 * outcome["size"]


@pytest.mark.parametrize("same_time", [False, True])
async def test_two_versions_of_a_file_are_never_spliced(serve, mirror, tmp_path, same_time):
    """With the same size and time, nginx gives both the same ETag."""
    servers = {name: mirror(tmp_path / name, "300k") for name in ("old", "new")}
    gateway = await serve(TOP + resources(servers))
    other = put(tmp_path / "new", "file", CONTENT[::-1])

    async def sabotage():
        await sending(gateway, "old")
        changed = (tmp_path / "old/file").stat().st_mtime + (0 if same_time else 60)
        os.utime(other, (changed, changed))
        servers["old"].kill()

    got, _ = await asyncio.gather(
        curl(tmp_path, tmp_path / "old", gateway.proxy, False), sabotage()
    )
    assert len(got) < len(CONTENT) and CONTENT.startswith(got)
    assert (await download_of(gateway))["status"] == "broken"


@pytest.mark.parametrize("sticky", [False, True])
async def test_apt_sees_one_version_only_if_it_is_kept_on_one_mirror(
    serve, mirror, tmp_path, sticky
):
    """The cheaper mirror is in the middle of an update: it has new packages, and no Release."""
    for name, version in (("updating", "2.0"), ("settled", "1.0")):
        repositories.apt_repository(tmp_path / name, b"", version)
    (tmp_path / "updating/Release").unlink()
    servers = {name: mirror(tmp_path / name) for name in ("updating", "settled")}
    gateway = await serve(TOP + resources(servers) + SERVE * sticky)
    said = await apt_get(tmp_path, gateway.proxy, "update", succeeds=sticky)
    assert ("Hash Sum mismatch" in said) != sticky
