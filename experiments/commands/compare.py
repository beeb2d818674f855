"""`run` and `compare`: agents beside the deterministic model, under one policy or several."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from abm.engines import is_mesa
from experiments.ensembles.arms import Policies, RequestedArm, requested_arms
from experiments.ensembles.design import DETERMINISTIC, ENGINE_LIST, Arm, Design
from experiments.ensembles.engine_digest import engine_name
from experiments.ensembles.options import MAX_RUNS, Options, whole_number
from experiments.ensembles.unused_settings import unused_notes, unused_venue_notes
from experiments.ensembles.valid_draws import with_valid_draws
from experiments.inference.sources import Source
from experiments.reporting.comparison import Comparison, Run
from experiments.running.execution import Kind, execute
from meanfield.core.errors import InputError
from meanfield.io.scenario_file import parse_number
from meanfield.scenarios.base import Scenario
from meanfield.solving.loading import ScenarioLike
from meanfield.solving.policy_parser import PolicyLike, parse_policy
from meanfield.solving.solve import policy_label

DRAWS = 200
WELL_MIXED = (
    "With 0 runs, the answer, the figures and any draws are those of the well-mixed model, "
    "whatever the `mixing`."
)


def run(scenario: ScenarioLike, policy: PolicyLike = "none", **options: Any) -> Run:
    """Run an ensemble of agent simulations beside the deterministic model.

    `options` are `agents`, `runs`, `engine`, `seed`, `jobs`, `scheduler`, `out` and `progress`, and
    any parameter or setting, such as `mixing`. `uncertain` maps parameters to priors, from which
    each run draws, and `planner="informed"` lets an optimal policy know that draw.
    `until` counts outcomes up to a time or date. With `runs=0`, the deterministic model is solved
    at each of `draws` draws, and there are no agents.
    """
    only = {policy_label(policy): RequestedArm(policy, options.get("engine", "fast"))}
    return _execute("run", Run, scenario, lambda _: only, options)


def compare(scenario: ScenarioLike, policies: Policies | None = None, **options: Any) -> Comparison:
    """Compare each policy with the first, on common random numbers. The default policies are none
    and optimal. A mapping names the policies. One policy alone is compared with none.

    `options` are those of `run`. Here `engine` may also list or name several engines or Mesa model
    classes, and each runs under each policy. The default policy is then none alone.
    """
    if isinstance(engine := options.get("engine"), str) and "," in engine:
        options["engine"] = [name.strip() for name in engine.split(",")]
    arms_for = partial(requested_arms, policies, options.get("engine", "fast"))
    return _execute("compare", Comparison, scenario, arms_for, options)


def _execute(
    command: str,
    kind: type[Kind],
    scenario: ScenarioLike,
    arms_for: Callable[[Scenario], Mapping[str, RequestedArm]],
    options: Mapping[str, Any],
) -> Kind:
    several = command == "compare" and isinstance(options.get("engine"), list | tuple | Mapping)
    chosen, keys = Options.split({**options, "engine": "fast"} if several else options)
    source = Source.with_uncertainty(scenario, keys, options=("until", "draws"))
    compared = arms_for(source.scenario)
    engines = [replace(chosen, engine=each.engine).engine for each in compared.values()]
    # The slowest engine sets the default numbers of agents and of runs.
    chosen = replace(chosen, engine=max(engines, key=is_mesa))
    loaded, policies = source.scenario, {label: each.policy for label, each in compared.items()}
    notes = source.notes([*policies.values()], draws=True)
    uncertainty, runs = source.uncertainty(policies), chosen.run_count(fewest=0)
    chosen.require_runs(runs, several)
    notes += tuple(_unused_notes(source, runs))
    arms = tuple(
        Arm.with_agents(
            label,
            loaded,
            parse_policy(source.known_policy(each), loaded),
            chosen.agents_for(loaded) if runs else 0,
        ).noting(notes)
        for label, each in policies.items()
    )
    name = ENGINE_LIST.join(map(engine_name, engines if several else engines[:1]))
    draws = source.options.get("draws")
    if not runs and uncertainty:
        name, runs = DETERMINISTIC, _draw_count(draws)
    elif draws is not None and runs:
        raise InputError("`draws` needs `runs=0`. With agents, each run has its own draw.")
    elif draws is not None:
        raise InputError("Nothing is uncertain, so there are no `draws`. Give `uncertain` too.")
    elif not runs and command == "run":
        raise InputError("With 0 runs and nothing uncertain, there is one solution. Use `solve`.")
    settings = source.report_settings([loaded])
    design = Design(command, arms, chosen.seed, name, runs, settings, uncertainty=uncertainty)
    return execute(with_valid_draws(design), chosen, kind, engines)


def _draw_count(given: Any) -> int:
    if isinstance(given, str):
        given = parse_number("draws", given)
    return DRAWS if given is None else whole_number("draws", given, 2, MAX_RUNS)


def _unused_notes(source: Source, runs: int) -> list[str]:
    if runs:
        return unused_venue_notes(source.settings, [source.scenario])
    about_mixing = [WELL_MIXED] if source.scenario.mixing != "mixed" else []
    return about_mixing + unused_notes(source.settings, source.scenario, source.scenario.mixing)
