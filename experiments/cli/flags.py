"""The arguments and flags that several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated

import typer
from typer.models import OptionInfo


def _parse_count(given: str | int) -> int:
    """Parse a whole number. Typer alone would read 1.000 as 1, where a thousand may be meant."""
    if str(given).isdecimal():
        return int(given)
    from meanfield.core.errors import InputError
    from meanfield.io.numbers import check_thousands

    try:
        check_thousands("", given, is_count=True)
        if (number := float(given)).is_integer():
            return int(number)
    except InputError as error:
        raise typer.BadParameter(str(error)) from None
    except ValueError:
        pass
    raise typer.BadParameter(f"{given!r} is not a whole number. Write digits alone, as in 1000.")


def count(help_text: str) -> OptionInfo:
    """A flag that takes a whole number, which may reach thousands."""
    return typer.Option(help=help_text, parser=_parse_count, metavar="N")


POLICY_HELP = (
    "none, optimal, targeted, nash, optimal:OTHER, a constant, pulse:START,LENGTH,RATE, "
    "trigger:ON,OFF,RATE, tiers:SERIES:LEVEL:RATE,LEVEL:RATE,..., "
    "TIME:RATE,TIME:RATE,..., the same after knots: for straight lines, "
    "or a CSV or xlsx file, with options as in "
    "FILE:row=NAME,scale=0.01. With start_date set, times may be dates. Join interventions "
    "with +, as in '0.3 + isolate=0.5': containment.GROUP, close.CHANNEL, isolate, quarantine, "
    "transfer, and doses_a_day or doses_a_week with efficacy and priority. With places, there is "
    "also close.travel, and any intervention takes .PLACE or .each, as in isolate.North=0.5."
)
PRIOR_HELP = "uniform:LOW,HIGH, normal:MEAN,SD, lognormal:MEDIAN,SD_OF_LOG or exponential:RATE."
Scenario = Annotated[
    str,
    typer.Argument(
        help="A preset, a TOML file, a Python file that declares a model, or a fit's folder."
    ),
]
Policy = Annotated[list[str] | None, typer.Option(help=f"{POLICY_HELP} Default: none.")]
Keys = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Set a parameter or setting, as in beta=0.3, beta=0:0.3,30:0.1 or initial.R=0.3.",
    ),
]
Out = Annotated[Path | None, typer.Option(help="The result folder.")]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on stdout, all else on stderr.")
]
Agents = Annotated[
    str | None, typer.Option(metavar="N", help="Default: the population, up to 1e6 (5000 on mesa).")
]
Runs = Annotated[
    int | None, count("Default: 100 (20 on mesa). 0 solves the deterministic model alone.")
]
Engine = Annotated[
    str,
    typer.Option(
        help="fast, counts (totals alone; counts:STEP for binomial steps) or mesa. "
        "`compare` takes several, as in fast,mesa."
    ),
]
Mixing = Annotated[str | None, typer.Option(help="mixed, households or structured.")]
Behaviour = Annotated[
    str | None, typer.Option(help="responsive, planned, myopic or unaware (economies).")
]
Seed = Annotated[int, typer.Option(help="Run k depends on the seed and k alone.")]
Jobs = Annotated[int | None, typer.Option(help="Processes. Default: one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
Observe = Annotated[
    list[str],
    typer.Option(
        metavar="COLUMN=SERIES",
        help="A column of the data, and what it shows: a compartment, cases, deaths, another flow "
        "or an index. Options follow, as in new_deaths=deaths:delay=14,reported=0.8.",
    ),
]
Estimate = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY[=PRIOR]",
        help="A parameter, policy.strength, SERIES.reported or SERIES.delay. PRIOR is "
        + PRIOR_HELP,
    ),
]
Changing = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=WHEN", help="Estimate a parameter in steps: every:LENGTH, or at:TIME,TIME,..."
    ),
]

Policies = Annotated[list[str] | None, typer.Option(help=f"Repeat for each: {POLICY_HELP}")]
Uncertain = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=PRIOR",
        help=f"Draw a parameter, or policy.strength, from {PRIOR_HELP} "
        "Or KEY=10%, about its value.",
    ),
]
Planner = Annotated[
    str | None,
    typer.Option(help="blind (the default: one optimal plan for all draws) or informed."),
]
Until = Annotated[
    str | None,
    typer.Option(
        "--until", metavar="TIME", help="Count outcomes up to this time or date. The horizon stays."
    ),
]
Draws = Annotated[
    str | None,
    typer.Option("--draws", metavar="N", help="With --runs 0, the draws to solve. Default: 200."),
]
Objective = Annotated[
    str | None,
    typer.Option(
        metavar="MEASURE",
        help="An outcome, effort, lost_consumption, or arithmetic on them. Default: maximise "
        "welfare.",
    ),
]
Require = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LIMIT",
        help="On a mean, as in 'overflow <= 5%', or on most runs: 'peak_infected <= 2% in 95%'.",
    ),
]
Ranges = Annotated[
    list[str] | None,
    typer.Option("--range", metavar="NAME=LOW,HIGH", help="Of rate, start, length, on or off."),
]

ENSEMBLE = {
    "keys": (Keys, None),
    "agents": (Agents, None),
    "runs": (Runs, None),
    "engine": (Engine, "fast"),
    "mixing": (Mixing, None),
    "behaviour": (Behaviour, None),
    "seed": (Seed, 0),
    "jobs": (Jobs, None),
    "scheduler": (Scheduler, None),
    "out": (Out, None),
    "as_json": (Json, False),
}


def with_ensemble_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Add the `ENSEMBLE` flags to the signature that typer reads. The command finds their values in
    its context."""
    own = inspect.signature(command, eval_str=True).parameters
    shared = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in ENSEMBLE.items()
    ]

    @wraps(command)
    def call(**given: object) -> None:
        command(**{name: given[name] for name in own})

    call.__signature__ = inspect.Signature([*own.values(), *shared])  # type: ignore[attr-defined]
    call.__annotations__ = {each.name: each.annotation for each in (*own.values(), *shared)}
    return call
