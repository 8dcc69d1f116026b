import tomllib
from types import SimpleNamespace

from click.testing import CliRunner

from seqaccess.cli.main import main
from seqaccess.lab.demo import caches, comparison
from seqaccess.lab.demo.comparison import AGENT, Demo, Phase, compare


def test_the_demo_measures_the_agent_beside_fixed_order(monkeypatch):
    monkeypatch.setattr(caches, "REQUESTS", 360)
    monkeypatch.setattr(caches, "PER_SECOND", 100)
    monkeypatch.setattr(comparison, "_MAX_SECONDS", 60)
    # A busy machine must not turn into timeouts.
    monkeypatch.setattr(caches, "_TIMEOUT_SECONDS", 3)
    monkeypatch.setattr(caches, "_ATTEMPT_SECONDS", 0.5)
    demos, run = [], caches.run

    async def recording(advance):
        demos.append(await run(advance))
        return demos[0]

    monkeypatch.setattr(caches, "run", recording)
    output = CliRunner().invoke(main, ["demo"], catch_exceptions=False).stdout
    demo = demos[0].to_record()
    agent, fixed = demo["results"][AGENT], demo["results"]["fixed order"]

    assert list(tomllib.loads(demo["config"])["resources"]) == ["near", "middle", "far", "origin"]
    assert "[resources.near]" in output
    assert f"{AGENT} {agent['mean_cost']:.2f} {agent['success_rate']:.1%}" in " ".join(
        output.split()
    )
    assert agent["mean_cost"] < fixed["mean_cost"]
    assert agent["success_rate"] > 0.95
    assert len(demo["results"]) == 4
    calm, hung = (fixed["phases"][phase] for phase in ("calm", "near hangs"))
    assert calm["served"]["near"] > calm["requests"] / 3
    assert hung["latency"]["p50"] > 0.05


class Constant:
    async def access(self, key, *, payload=None):
        return SimpleNamespace(ok=True, value="a", resource="r", cost=2, attempts=["r"])


async def test_a_wrong_value_is_no_success():
    samples = await compare({"x": Constant()}, "abab", per_second=1000, advance=float, expected=str)
    figures = Demo("", "", samples).to_record()["results"]["x"]
    assert (figures["success_rate"], figures["mean_cost"], figures["served"]) == (0.5, 2, {"r": 2})


async def test_a_stream_that_would_run_long_is_cut_with_its_phases_in_proportion(monkeypatch):
    monkeypatch.setattr(comparison, "_MAX_SECONDS", 10)
    monkeypatch.setattr(comparison, "_MAX_PAUSE_SECONDS", 0)
    ticks = iter(range(1000))
    clock = SimpleNamespace(monotonic=lambda: next(ticks) / 2, perf_counter=float)
    monkeypatch.setattr(comparison, "time", clock)
    done, phases = [], [Phase("first"), Phase("second", 0.5)]
    samples = await compare(
        {"x": Constant()}, "a" * 500, per_second=1000, advance=done.append, phases=phases
    )
    assert [sample.phase for sample in samples["x"]] == ["first"] * 4 + ["second"] * 5
    assert round(sum(done), 9) == 1
