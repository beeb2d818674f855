"""The `epiecon` command. It only parses: the work is in `experiments.commands`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

import experiments
from experiments import shell

app = typer.Typer(
    help="Agents beside the deterministic curves of economic epidemiology.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

POLICY_HELP = (
    "none, optimal, optimal:OTHER, a constant, pulse:START,LENGTH,RATE, trigger:ON,OFF,RATE, "
    "or a CSV or xlsx file."
)
Scenario = Annotated[
    str, typer.Argument(help="A preset, a TOML file, or a Python file that declares a model.")
]
Policy = Annotated[str, typer.Option(help=POLICY_HELP)]
Keys = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key.")
]
Out = Annotated[Path | None, typer.Option(help="The result folder.")]
Json = Annotated[
    bool, typer.Option("--json", help="Print one JSON object on stdout, all else on stderr.")
]
Agents = Annotated[
    str | None, typer.Option(metavar="N", help="Default: the population, up to 1e6 (5000 on mesa).")
]
Runs = Annotated[int | None, typer.Option(help="Default: 100 (20 on mesa).")]
Engine = Annotated[str, typer.Option(help="fast or mesa.")]
Mixing = Annotated[str | None, typer.Option(help="mixed, households or structured.")]
Behaviour = Annotated[str | None, typer.Option(help="responsive, planned or unaware (SIR-Macro).")]
Seed = Annotated[int, typer.Option(help="Run k depends on the seed and k alone.")]
Jobs = Annotated[int | None, typer.Option(help="Processes. Default: one a core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]


def _options(context: typer.Context) -> dict[str, Any]:
    return shell.call_options(context.params)


@app.command("list")
def list_(
    scenario: Annotated[str | None, typer.Argument(help="Show this scenario's keys.")] = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Show the presets, or the keys of one scenario."""
    shell.show_list(scenario, out, as_json)


@app.command()
def solve(
    context: typer.Context,
    scenario: Scenario,
    policy: Policy = "none",
    keys: Keys = None,
    behaviour: Behaviour = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Solve the deterministic model. With --out, write a report too."""
    shell.show(
        lambda: experiments.solve(scenario, policy, **_options(context) | {"out_under": None}),
        as_json,
    )


@app.command()
def run(
    context: typer.Context,
    scenario: Scenario,
    policy: Policy = "none",
    keys: Keys = None,
    agents: Agents = None,
    runs: Runs = None,
    engine: Engine = "fast",
    mixing: Mixing = None,
    behaviour: Behaviour = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Run agents beside the deterministic curves."""
    shell.show(lambda: experiments.run(scenario, policy, **_options(context)), as_json)


@app.command()
def compare(
    context: typer.Context,
    scenario: Scenario,
    policy: Annotated[
        list[str] | None, typer.Option(help=f"Repeat for each: {POLICY_HELP}")
    ] = None,
    keys: Keys = None,
    agents: Agents = None,
    runs: Runs = None,
    engine: Engine = "fast",
    mixing: Mixing = None,
    behaviour: Behaviour = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Compare policies on paired seeds; by default none and optimal."""
    policies = policy or ["none", "optimal"]
    shell.show(lambda: experiments.compare(scenario, policies, **_options(context)), as_json)


@app.command()
def converge(
    context: typer.Context,
    scenario: Scenario,
    policy: Policy = "none",
    sizes: Annotated[
        str | None,
        typer.Option(metavar="N,N,...", help="Default: 1e3 to 1e6 (250 to 4000 on mesa)."),
    ] = None,
    limit: Annotated[
        str | None, typer.Option(help="mixed or households. Default: that of the mixing.")
    ] = None,
    accuracy: Annotated[float, typer.Option(help="The relative error to advise on.")] = 0.05,
    keys: Keys = None,
    agents: Agents = None,
    runs: Runs = None,
    engine: Engine = "fast",
    mixing: Mixing = None,
    behaviour: Behaviour = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Test whether agents converge to the curves as their number grows."""

    def study() -> Any:
        numbers = shell.parse_values("sizes", sizes) if sizes else None
        return experiments.converge(
            scenario, policy, sizes=numbers, limit=limit, accuracy=accuracy, **_options(context)
        )

    shell.show(study, as_json)


@app.command()
def sweep(
    context: typer.Context,
    scenario: Scenario,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=A,B,...", help="A scenario key, agents or policy. Repeat for a grid."
        ),
    ],
    policy: Policy = "none",
    keys: Keys = None,
    agents: Agents = None,
    runs: Runs = None,
    engine: Engine = "fast",
    mixing: Mixing = None,
    behaviour: Behaviour = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Vary keys, with curves and agents side by side. --runs 0 gives the curves alone."""
    shell.show(
        lambda: experiments.sweep(scenario, shell.parse_grid(vary), policy, **_options(context)),
        as_json,
    )


@app.command()
def calibrate(
    regions_file: Annotated[str, typer.Argument(help="A CSV, TSV or xlsx table, or `example`.")],
    out: Annotated[Path, typer.Option(help="The folder for the scenario files.")] = Path(
        "scenarios"
    ),
    as_json: Json = False,
) -> None:
    """Write one SIR-Macro scenario file for each region of a table."""
    shell.show(lambda: experiments.calibrate(regions_file, out=out), as_json)


@app.command()
def reproduce(
    context: typer.Context,
    study: Annotated[
        str,
        typer.Argument(
            help="all, eichenbaum, roraima, states, corrected, freitas, silva or quadros; "
            "or coordination, with --regions."
        ),
    ] = "all",
    runs: Annotated[
        int | None, typer.Option(help="Repeat the policy comparisons with agents.")
    ] = None,
    full: Annotated[
        bool, typer.Option("--full", help="One agent a person in the states. Implies --runs 20.")
    ] = False,
    regions: Annotated[
        Path | None, typer.Option(help="Your region table, or the folder that calibrate made.")
    ] = None,
    federal: Annotated[
        str | None, typer.Option(help="The region whose policy all follow. Default: the largest.")
    ] = None,
    agents: Agents = None,
    seed: Seed = 0,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    out: Out = None,
    as_json: Json = False,
) -> None:
    """Recompute the papers' tables, and say what reproduces."""
    shell.show(
        lambda: experiments.reproduce(
            study, full=full, regions=regions, federal=federal, **_options(context)
        ),
        as_json,
    )


@app.command()
def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")],
    out: Annotated[
        Path | None, typer.Option(help="An empty folder for the report. Default: DIR.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Draw a report again from stored results."""
    shell.show(lambda: experiments.report(folder, out=out), as_json)


@app.command("app")
def app_(
    port: Annotated[int, typer.Option(help="On 127.0.0.1.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open the page in a browser.")] = True,
) -> None:
    """Watch the Mesa model in the browser."""
    with shell.reporting_errors():
        from experiments.app.server import serve

        serve(port, browser)


def main() -> None:
    shell.tolerate_any_text()
    app(prog_name="epiecon")
