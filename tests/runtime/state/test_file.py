import asyncio
import errno
import json
import shutil
from pathlib import Path

import pytest

from seqaccess import Adapter, Agent, Hint, Hit, InputError, Miss, Resource
from seqaccess.runtime.state import state_file
from seqaccess.runtime.state.file_store import FileStore
from seqaccess.runtime.state.store import MOST_ABSENT
from seqaccess.testing import Scripted, Silence, run_virtual
from tests.runtime.state.learning import knows, make_agent, resource, samples, taught, teach

SAMPLE = Path(__file__).parents[2] / "fixtures/state/file-v1.json"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "state.json"


def files(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


async def test_estimates_survive_restarts_and_are_counted_once(path):
    async with make_agent(path) as cold:
        assert not knows(cold)
    learned = await taught(path)
    async with make_agent(str(path)) as agent:
        assert knows(agent)
        assert samples(agent) == learned
        await teach(agent, 5)
    async with make_agent(path) as agent:
        assert samples(agent)["full"] == learned["full"] + 5


def test_contexts_delays_costs_and_outages_survive(path):
    contexts = {"text": "/vidéo\n\udc80", "number": 7, "tuple": ("a", 1.5, None), "bytes": b"\xff"}

    class Radio(Adapter):
        def hint(self, request):
            return Hint(contexts.get(request.key, Radio))  # a class has no JSON form

        async def access(self, request, timeout):
            await asyncio.sleep(0.05)
            return Miss() if request.key == "number" else Hit(cost=7)

    async def run(rounds):
        resources = [Resource("dead", Scripted(Silence()), 0.1), Resource("radio", Radio())]
        async with Agent(resources, state=path, reward=1000) as agent:
            for key in [*contexts, "other"] * rounds:
                await agent.access(key)
            return {key: agent.explain(key).estimates for key in contexts}

    before, after = run_virtual(run(30)), run_virtual(run(0))
    for key in contexts:
        (dead, radio), old = after[key], before[key][1]
        assert dead.down > 0.9
        assert radio.samples >= old.samples > 0
        assert radio.p == pytest.approx(0 if key == "number" else 1, abs=0.25)
        assert radio.delay == pytest.approx(0.05, rel=0.1)
        assert radio.cost == pytest.approx(old.cost, rel=0.05)


def test_it_is_saved_while_the_agent_runs_and_only_when_something_is_new(path):
    async def main():
        async with make_agent(path) as agent:
            await teach(agent)
            await asyncio.sleep(FileStore.interval + 0.1)
            assert json.loads(path.read_bytes())["resources"].keys() == {"empty", "full"}
            first = path.stat().st_mtime_ns
            await asyncio.sleep(100 * FileStore.interval)
        assert path.stat().st_mtime_ns == first

    run_virtual(main())


async def test_an_agent_that_learns_nothing_writes_nothing(path):
    async with make_agent(path) as agent:
        agent.explain("key")
    assert not files(path.parent)
    await taught(path)
    before = path.stat().st_ino, files(path.parent)
    async with make_agent(path) as agent:
        agent.explain("key")
    assert (path.stat().st_ino, files(path.parent)) == before


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: json.dumps(json.loads(text), indent=2, sort_keys=True).encode("utf-16"),
    ],
    ids=["as written", "windows", "reformatted"],
)
async def test_version_1_opens(path, resave, caplog):
    path.write_bytes(resave(SAMPLE.read_text()))
    async with make_agent(path) as agent:
        assert knows(agent)
        assert samples(agent)["full"] == 40
    assert not caplog.text


DAMAGE = {
    "empty": lambda data: b"",
    "cut short": lambda data: data[:-40],
    "binary": lambda data: bytes(range(256)),
    "a byte lost": lambda data: data.replace(b'"contexts":[', b'"contexts":', 1),
    "a list": lambda data: b"[1, 2]",
    "no version": lambda data: data.replace(b'"version":1', b'"version":"one"'),
    "no resources": lambda data: b'{"version": 1, "resources": []}',
    "deep": lambda data: b"{\n" + b"[" * 100_000 + b"\n}",
    "not a number": lambda data: data.replace(b'"hits":', b'"hits":NaN,"x":'),
    "negative": lambda data: data.replace(b'"samples":40', b'"samples":-40'),
    "not evidence": lambda data: b'{"version": 1, "resources": {"full": 3}}',
}


@pytest.mark.parametrize("damage", DAMAGE.values(), ids=DAMAGE)
async def test_a_corrupt_file_is_set_aside_with_a_warning(path, damage, caplog):
    corrupt = damage(SAMPLE.read_bytes())
    path.write_bytes(corrupt)
    async with make_agent(path) as agent:
        assert samples(agent) == {"empty": 0, "full": 0}
        assert files(path.parent) == {"state.json.corrupt": corrupt}
        await teach(agent)
    (message,) = caplog.messages
    assert f"{path} is corrupt" in message and "state.json.corrupt" in message
    async with make_agent(path) as agent:
        assert knows(agent)


async def test_a_second_corrupt_file_does_not_replace_the_first(path):
    for content in (b"one", b"two"):
        path.write_bytes(content)
        await taught(path, requests=0)
    assert files(path.parent) == {"state.json.corrupt": b"one", "state.json.corrupt-2": b"two"}


@pytest.mark.parametrize("arrives", ["before start", "while running"])
async def test_a_newer_file_is_left_untouched(path, arrives, caplog):
    newer = b'{"version": 2, "something": "else"}'
    if arrives == "before start":
        path.write_bytes(newer)
    async with make_agent(path) as agent:
        await teach(agent)
        if arrives == "while running":
            path.write_bytes(newer)
    assert files(path.parent) == {"state.json": newer}
    (message,) = caplog.messages
    assert "version 2" in message and "untouched" in message


async def test_a_resource_that_sits_out_a_run_keeps_its_evidence(path):
    learned = await taught(path)
    await taught(path, ["full"])
    async with make_agent(path) as agent:
        assert samples(agent) == {"empty": learned["empty"], "full": 80}


async def test_only_the_latest_absent_resources_are_kept(path):
    evidence = state_file.decode(SAMPLE.read_bytes())["full"]
    gone = [f"gone {number}" for number in range(MOST_ABSENT + 10)]
    path.write_bytes(state_file.encode(dict.fromkeys(["idle", *gone], evidence)))
    async with Agent(
        [resource("full"), Resource("idle", Scripted(Hit()), 1e9)], state=path
    ) as agent:
        await agent.access("key", reward=100)
    assert list(json.loads(path.read_bytes())["resources"]) == ["idle", *gone[10:], "full"]


async def test_resources_that_come_and_go_keep_their_evidence(path):
    learned = await taught(path)
    async with make_agent(path, ["empty"]) as agent:
        await agent.add(resource("full"))
        assert samples(agent) == learned
        await teach(agent, 5)
        await agent.remove("full")
        await agent.add(resource("full"))
        assert samples(agent)["full"] == 45
        await teach(agent, 5)
        await agent.remove("full")
    async with make_agent(path) as agent:
        assert samples(agent)["full"] == 50


async def test_agents_that_share_a_file_keep_each_others_resources(path):
    names = [f"replica {number}" for number in range(8)]
    await asyncio.gather(*(taught(path, [name], 3) for name in names))
    async with make_agent(path, names) as agent:
        assert samples(agent) == dict.fromkeys(names, 3)


@pytest.mark.parametrize("kept", [True, False], ids=["file", "no state"])
async def test_a_successor_takes_the_latest_evidence_of_unchanged_resources_only(path, kept):
    state = path if kept else None
    await taught(state)
    async with make_agent(state) as old:
        await teach(old, 7)
        new = make_agent(state)
        await new.inherit(old, ["full"])
        async with new:
            assert samples(new) == {"empty": 0, "full": samples(old)["full"]}


async def test_a_killed_writers_draft_is_removed_and_nothing_else(path):
    others = {".other.json.0123abcd.tmp", ".state.json.notes.tmp"}
    for name in (".state.json.0123abcd.tmp", *others):
        path.with_name(name).touch()
    await taught(path)
    assert files(path.parent).keys() == {"state.json", *others}


async def test_a_link_stays_a_link(path):
    shutil.copy(SAMPLE, target := path.with_name("real.json"))
    path.symlink_to(target)
    await taught(path)
    assert path.is_symlink() and target.read_bytes() != SAMPLE.read_bytes()


def test_a_full_disk_is_reported_once_and_saving_resumes(path, monkeypatch, caplog):
    def no_room(descriptor):
        raise OSError(errno.ENOSPC, "full")

    async def main():
        async with make_agent(path) as agent:
            with monkeypatch.context() as patch:
                patch.setattr("os.fsync", no_room)
                await teach(agent)
                await asyncio.sleep(3.5 * FileStore.interval)
                assert (await agent.access("key")).ok
                assert files(path.parent) == {"state.json": SAMPLE.read_bytes()}
            await asyncio.sleep(FileStore.interval)
            assert path.read_bytes() != SAMPLE.read_bytes()

    shutil.copy(SAMPLE, path)
    run_virtual(main())
    failure, recovery = caplog.messages
    assert "No space left" in failure and "works again" in recovery


@pytest.mark.parametrize(
    ("name", "cause"), [("nowhere/state.json", "does not exist"), (".", "ordinary file")]
)
async def test_a_path_that_can_never_work_stops_the_start(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        await make_agent(tmp_path / name).start()


@pytest.mark.parametrize("state", ["", 3, b"state.json", True])
def test_what_is_no_path_is_refused(state):
    with pytest.raises(InputError, match="state must be"):
        make_agent(state)
