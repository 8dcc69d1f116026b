"""What the benchmarks on simulated worlds share."""

from __future__ import annotations

import fnmatch
import hashlib
import io
import pickle
import statistics
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

import click

from seqaccess import lab
from seqaccess.cli.output import progress
from seqaccess.files import write_atomically
from seqaccess.lab.simulation.rivals import best_in_hindsight, rivals
from seqaccess.lab.simulation.score import Score
from seqaccess.lab.simulation.world import World

T = TypeVar("T")
FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)
_LAB = Path(lab.__file__).parent
_PLAYING = (
    *_LAB.glob("baselines/*.py"),
    *(_LAB / f"simulation/{name}.py" for name in ("replay", "rivals", "score", "servers")),
)
_DRAWING = (
    *_LAB.glob("baselines/*.py"),
    *_LAB.glob("readers/*.py"),
    *_LAB.glob("simulation/*.py"),
    Path(__file__).with_name("trace_scenarios.py"),
)


def contest_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in (
        click.option("--seed", default=0, help="Draws fresh topologies and luck."),
        click.option("--only", default="", metavar="PATTERN", help="Part of a name, or a glob."),
        click.option("--jobs", default=2, type=click.IntRange(1), help="Processes to use."),
    ):
        command = option(command)
    return command


cache_option = click.option(
    "--cache",
    type=click.Path(file_okay=False, path_type=Path),
    help="A folder of your own that keeps drawn worlds and baseline results between runs.",
)


def select(names: Iterable[str], pattern: str) -> list[str]:
    if chosen := fnmatch.filter(names, f"*{pattern}*"):
        return chosen
    raise click.UsageError(f"no scenario's name matches {pattern!r}")


def play_all(play: Callable[[Any], T], cases: Sequence[Any], jobs: int) -> list[T]:
    with ProcessPoolExecutor(jobs) as pool:
        pending = pool.map(play, cases)  # forks before the bar starts its thread
        results = []
        with progress("scenarios", len(cases)) as advance:
            for result in pending:
                results.append(result)
                advance(1)
    return results


def baseline_scores(world: World) -> list[Score]:
    return [best_in_hindsight(world, rival) for rival in rivals(world)]


def cached_scores(folder: Path | None, world: World, names: Sequence[str] = ()) -> list[Score]:
    """Of the baselines with these `names`, or of all. Only another world or rule plays anew."""
    drawn = (
        world.prices,
        world.arrivals,
        world.senders,
        world.contexts,
        world.keys,
        world.timeouts,
    )
    tracks = [(t.cost, t.results, t.delays, t.verdicts, t.retries, t.spells) for t in world.tracks]
    luck = pickle.Pickler(packed := io.BytesIO())
    luck.fast = True  # equal values give equal bytes
    luck.dump((drawn, tracks))
    written = world.scenario.model_dump(exclude_unset=True)
    key = hashlib.sha256(packed.getvalue()).hexdigest(), written, names
    chosen = [rival for rival in rivals(world) if not names or rival.name in names]
    return cached(folder, key, lambda: [best_in_hindsight(world, r) for r in chosen], _PLAYING)


def cached(
    folder: Path | None, key: object, compute: Callable[[], T], sources: Iterable[Path] = _DRAWING
) -> T:
    """An edit to one of the `sources` makes every entry stale."""
    if folder is None:
        return compute()
    code = b"".join(source.read_bytes() for source in sorted(sources))
    path = folder / f"{hashlib.sha256(code + repr(key).encode()).hexdigest()[:24]}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        write_atomically(path, pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def report_target(label: str, figure: float, most: float) -> None:
    verdict = "met" if figure <= most else "MISSED"
    click.echo(f"{label}: {figure:.3f} (target: at most {most:g}, {verdict})")


def report_ratios(label: str, ratios: Sequence[float], worst: float, mean: float) -> None:
    report_target(f"{label}, worst", max(ratios), worst)
    report_target(f"{label}, geometric mean", statistics.geometric_mean(ratios), mean)
