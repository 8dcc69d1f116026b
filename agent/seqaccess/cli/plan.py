"""`seqaccess plan`: plan from a table of resources."""

from __future__ import annotations

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from seqaccess.cli.output import print_json, print_table
from seqaccess.config import modules
from seqaccess.lab.table.figures import read_figure, seconds_in
from seqaccess.lab.table.reader import Table, read_table
from seqaccess.model import checks
from seqaccess.model.errors import InputError, SeqaccessError
from seqaccess.model.planner import Plan, Planner
from seqaccess.planning.api import make_planner, plan
from seqaccess.registry import installed

_ROUNDS_IN_A_LINE = 12


@click.command("plan")
@click.argument("file", type=click.Path(dir_okay=False))
@click.option("--deadline", required=True, metavar="T", help="In the unit of d, or as in 200ms.")
@click.option("--planner", metavar="NAME", help="A name or module:attribute.  [default: auto]")
@click.option("--reward", default=1.0, show_default=True, help="A success, in the unit of c.")
@click.option("--max-parallel", type=click.IntRange(1), default=1, help="Try rounds of this many.")
@click.option("--epsilon", type=float, help="For fptas: the share of extra loss allowed.")
@click.option(
    "--delta", type=float, help="For dp and fptas: the share of T that rounding may cost."
)
@click.option(
    "--overrun", is_flag=True, default=None, help="For dp and fptas: allow (1 + delta) T."
)
@click.option("--seed", type=int, help="For random.")
@click.option("--option", "pairs", multiple=True, metavar="KEY=VALUE", help="For any planner.")
@click.option("--compare", is_flag=True, help="Show every planner side by side.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(
    file: str,
    deadline: str,
    planner: str | None,
    reward: float,
    max_parallel: int,
    pairs: tuple[str, ...],
    compare: bool,
    as_json: bool,
    **flags: object,
) -> None:
    """Plan from a CSV or JSON table of name, p, c and d.

    Resources that fail together share a `group`, whose chance of being up is `group_up`.
    """
    options = {key: value for key, value in flags.items() if value is not None}
    options.update(map(_split, pairs))
    table = read_table(file)
    found = _locate(planner or "auto", Path(file).absolute().parent)
    plan_with = functools.partial(
        plan,
        table.rows,
        _deadline(deadline, table),
        reward=checks.positive("--reward", reward),
        groups=table.groups,
        group_up=table.group_up,
        max_parallel=max_parallel,
    )
    if compare:
        _compare(table, plan_with, _every_planner({planner or "auto": found}, options), as_json)
        return
    _refuse_foreign(options, planner or "auto")
    best = plan_with(make_planner(found, **options))
    if as_json:
        print_json(_record(table, planner or "auto", best))
    else:
        _show(table, best, reward)


def _locate(planner: str, folder: Path) -> str:
    try:
        return modules.locate(planner, folder) if ":" in planner else planner
    except InputError as error:
        raise InputError(f"--planner: {error}".replace("the config", "the table")) from None


def _split(pair: str) -> tuple[str, str]:
    key, equals, value = pair.partition("=")
    if not equals:
        raise InputError(f"--option: write KEY=VALUE, not {pair!r}")
    return key, value


def _refuse_foreign(options: dict[str, object], planner: str) -> None:
    """An option of other planners most likely means that --planner was forgotten."""
    registry = installed()
    names = registry.names("planner")
    for key in options if planner in names else ():
        owners = [n for n in names if key in registry.find("planner", n).Options.model_fields]
        if owners and planner not in owners:
            choice = " or ".join(owners)
            raise InputError(f"planner {planner} has no option {key}; use --planner {choice}")


def _deadline(text: str, table: Table) -> float:
    try:
        figure, unit = read_figure(text.strip(), set() if "," in text else {"."})
        if table.delay_unit and not unit:
            raise InputError(f"the delays have a unit, so give one: {text}{table.delay_unit}?")
        return checks.non_negative("it", figure * seconds_in(unit))
    except InputError as error:
        raise InputError(f"--deadline: {error}") from None


def _every_planner(extra: dict[str, str], options: dict[str, object]) -> dict[str, Planner | str]:
    """Each planner with those of `options` that it knows, or else why it can't be made."""
    planners: dict[str, Planner | str] = {}
    unused = set(options)
    for name in dict.fromkeys([*installed().names("planner"), *extra]):
        target = installed().find("planner", extra.get(name, name))
        own = {key: value for key, value in options.items() if key in target.Options.model_fields}
        unused -= own.keys()
        try:
            planners[name] = make_planner(target, **own)
        except SeqaccessError as error:
            if own:
                raise
            planners[name] = str(error)
    if unused:
        raise InputError(f"no planner has the option {min(unused)!r}")
    return planners


def _compare(
    table: Table,
    plan_with: Callable[[Planner], Plan],
    planners: dict[str, Planner | str],
    as_json: bool,
) -> None:
    plans, refusals = {}, {}
    for name, planner in planners.items():
        try:
            if isinstance(planner, str):
                refusals[name] = planner
            else:
                plans[name] = plan_with(planner)
        except SeqaccessError as error:
            refusals[name] = str(error)
    if not plans:
        raise InputError(refusals["auto"])
    ranked = sorted(plans.items(), key=lambda item: -float(f"{item[1].utility:.12g}"))
    if as_json:
        records = [_record(table, name, each) for name, each in ranked]
        print_json(records + [{"planner": name, "error": why} for name, why in refusals.items()])
        return
    rows = [
        (name, *(f"{x:.4g}" for x in _figures(each).values()), _in_a_line(table, each))
        for name, each in ranked
    ]
    print_table(("planner", *_figures(ranked[0][1]), "order"), rows, left=(0, 6))
    for name, why in refusals.items():
        click.echo(f"No plan from {name}: {why}")


def _figures(best: Plan) -> dict[str, float]:
    return {name: getattr(best, name) for name in ("utility", "success", "cost", "delay", "gap")}


def _record(table: Table, planner: str, best: Plan) -> dict[str, Any]:
    return {
        "planner": planner,
        "order": [table.names[row] for row in best.order],
        **_figures(best),
        "rounds": [[table.names[row] for row in members] for members in best.rounds],
    }


def _in_a_line(table: Table, best: Plan) -> str:
    rounds = [" + ".join(table.names[row] for row in members) for members in best.rounds]
    if len(rounds) > _ROUNDS_IN_A_LINE:
        rounds[_ROUNDS_IN_A_LINE:] = [f"and {len(rounds) - _ROUNDS_IN_A_LINE} more"]
    return ", ".join(rounds) or "-"


def _show(table: Table, best: Plan, reward: float) -> None:
    lines, start = [], 0.0
    for step, members in enumerate(best.rounds, 1):
        for row in members:
            figures = (f"{figure:.6g}" for figure in (*table.rows[row], start))
            lines.append((step, table.names[row], *figures, table.groups[row] or ""))
        start += max(table.rows[row][2] for row in members)
    headers = ("step", "resource", "p", "c", "d", "starts", "group")[: 7 if table.group_up else 6]
    if lines:
        print_table(headers, (line[: len(headers)] for line in lines), left=(1, 6))
    else:
        click.echo("The plan tries nothing.")
    verdict = f"at most {best.gap:.3g} below the optimum" if best.gap else "optimal"
    click.echo(f"\nUtility {best.utility:.6g}, {verdict}.")
    click.echo(
        f"Succeeds with chance {best.success:.6g}, costs {best.cost:.6g} on average "
        f"and takes at most {best.delay:.6g}."
    )
    dear = sum(0 < reward * p <= c for p, c, _ in table.rows)
    if dear and not lines:
        click.echo(f"A reward of {reward:g} is too little for {dear} of the costs; see --reward.")
