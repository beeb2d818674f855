"""`fit`: estimate a model's parameters from observations."""

from __future__ import annotations

import sys
from datetime import date
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from abm.engines import is_counted
from experiments.ensembles.design import DETERMINISTIC, Arm, Design
from experiments.ensembles.options import Options, Pairs, named, once, whole_number
from experiments.ensembles.unused_settings import unused_notes
from experiments.inference.likelihood import Likelihood
from experiments.inference.outcome import outcome_of
from experiments.inference.preview import Preview, lines_about
from experiments.inference.result import BEST_FIT, Fit, best_draw
from experiments.inference.sampling import FIRST_ROUND
from experiments.inference.sources import Source
from experiments.inference.store import Store
from experiments.running.workspace import Workspace, folder_path
from experiments.storage.files import digest
from experiments.storage.manifest import fingerprint
from meanfield.core.errors import InputError, warn
from meanfield.fitting.data_source import Data
from meanfield.fitting.draws import HIGHEST
from meanfield.fitting.problem import Problem, Question
from meanfield.io.scenario_file import parse_number
from meanfield.solving.loading import ScenarioLike
from meanfield.solving.policy_parser import PolicyLike
from meanfield.solving.solve import policy_label, solve_parsed
from meanfield.solving.unit_warnings import unit_warnings

STEPS = 20_000


def fit(
    scenario: ScenarioLike,
    data: Data,
    observe: Pairs,
    estimate: Pairs = (),
    *,
    noise: str | None = None,
    where: Pairs = (),
    policy: PolicyLike = "none",
    changing: Pairs = (),
    hold_out: float = 0,
    since: str | float | date | None = None,
    until: str | float | date | None = None,
    particles: int | None = None,
    steps: int | None = None,
    **options: Any,
) -> Fit:
    """Find the best fit and the posterior of a model, given data in a file or a DataFrame.

    `observe` maps columns to the model's series, as in {"new_deaths": "deaths:delay=14"}, and
    `estimate` maps names to priors or lists them. `where` picks rows. `options` are `engine`
    ("curve", or "counts" for a particle filter), `seed`, `jobs`, `scheduler`, `out`, `progress` and
    any parameter or setting. It first prints a line about each series, unless `progress` is False.
    """
    plan = _plan(
        False,
        scenario,
        data,
        observe,
        estimate,
        noise=noise,
        where=where,
        policy=policy,
        changing=changing,
        hold_out=hold_out,
        since=since,
        until=until,
        particles=particles,
        steps=steps,
        **options,
    )
    if plan.options.progress is not False:
        # A notebook shows the error stream in red, and a program's output must stay as it is.
        stream = sys.stdout if "ipykernel" in sys.modules else sys.stderr
        print(*lines_about(plan.likelihood.problem), sep="\n", file=stream, flush=True)
    result = _run_fit(*plan)
    warn(result.warnings)
    return result


def preview(
    scenario: ScenarioLike, data: Data, observe: Pairs, estimate: Pairs = (), **arguments: Any
) -> Preview:
    """Read and check the data as `fit` would with the same arguments, and stop before fitting."""
    design, likelihood, _, options = _plan(True, scenario, data, observe, estimate, **arguments)
    result = Preview(likelihood.problem, [*design.arms[0].notes])
    if folder := folder_path(design, options):
        # The fit's own folder is left alone, since it may hold a finished fit.
        mark = digest(fingerprint(design.to_keys()))[:6]
        result.write_report(Path(f"{folder}-preview{'' if options.out is None else f'-{mark}'}"))
    return result


class _Plan(NamedTuple):
    design: Design
    likelihood: Likelihood
    steps: int
    options: Options


def _plan(
    is_preview: bool,
    /,
    scenario: ScenarioLike,
    data: Data,
    observe: Pairs,
    estimate: Pairs = (),
    *,
    noise: str | None = None,
    where: Pairs = (),
    policy: PolicyLike = "none",
    changing: Pairs = (),
    hold_out: float = 0,
    since: str | float | date | None = None,
    until: str | float | date | None = None,
    particles: int | None = None,
    steps: int | None = None,
    **options: Any,
) -> _Plan:
    engine = options.pop("engine", DETERMINISTIC)
    if engine != DETERMINISTIC and not is_counted(engine):
        raise InputError("A fit needs a likelihood. Choose the engine `curve` or `counts`.")
    chosen, keys = Options.split(options | ({} if engine == DETERMINISTIC else {"engine": engine}))
    if chosen.agents is not None or chosen.runs is not None:
        raise InputError("A fit takes no `agents` or `runs`. Set `population`, or `steps`.")
    if particles is not None and engine == DETERMINISTIC:
        raise InputError("Particles are for the engine `counts`. Choose it, or leave them out.")
    particles = 0 if particles is None else whole_number("particles", particles, 2, 10**6)
    max_steps = STEPS if steps is None else whole_number("steps", steps, FIRST_ROUND, 10**6)
    if (hold_out := parse_number("hold_out", hold_out)) < 0:
        raise InputError(f"hold_out = {hold_out:g} is not valid. Give a length of time, or 0.")

    source = Source.open(scenario, keys)
    picks = [(name, str(label)) for name, label in named(where, "--where", "COLUMN=VALUE")]
    estimated = once(named(estimate))
    problem, notes = Question(
        data,
        [(column, column if of is None else of) for column, of in named(observe)],
        estimated,
        once(named(changing, "--changing", "KEY=every:LENGTH")),
        source.known_policy(policy),
        noise,
        picks,
        (since, until),
        hold_out,
        is_preview,
    ).to_problem(source.scenario)
    engine = DETERMINISTIC if engine == DETERMINISTIC else str(chosen.engine)
    _check(problem, engine, steps)
    notes += unused_notes(source.settings, source.scenario)
    notes += unit_warnings(source.scenario, problem.policy)
    for setting, (name, prior) in product(source.settings, estimated.items()):
        # If no prior is given, the value that is set is used as the median of the default prior.
        is_needed = setting in ("groups", "places") or name == setting + HIGHEST
        if prior and not is_needed and source.scenario.is_decided_by(name, setting):
            notes.append(f"`{name}` is estimated from its prior, whatever `{setting}` is set to.")
    arm = Arm(
        BEST_FIT, problem.scenario, problem.policy, notes=(*source.policy_notes([policy]), *notes)
    )
    question = problem.to_keys() | {"particles": particles}
    settings = {"policy": policy_label(policy)}
    design = Design("fit", (arm,), chosen.seed, engine, settings=settings, question=question)
    return _Plan(design, Likelihood(problem, engine, particles), max_steps, chosen)


def _run_fit(design: Design, likelihood: Likelihood, steps: int, options: Options) -> Fit:
    problem = likelihood.problem
    with Workspace.open(design, options) as space:
        folder, store = space.folder, Store(space.folder, problem.unknowns.names)
        if folder:
            folder.record_request(design, adds_runs=True)
        if (earlier := store.read_outcome()) and earlier.about["steps"] > steps:
            steps = earlier.about["steps"]  # what is stored is not thrown away
        outcome = outcome_of(likelihood, design.seed, steps, store, space)
        solution = solve_parsed(*problem.at(best_draw(problem, outcome)))
        if folder:
            folder.write_solution(0, solution)
        store.write_outcome(outcome, solution.scenario)
        messages = [f"{store.reused} rounds of steps were already in {space.path}."]
        result = Fit(design, outcome, solution, space.path, messages if store.reused else [])
        if folder:
            result.write_report(folder.manifest["versions"], folder.path)
    return result


def _check(problem: Problem, engine: str, steps: int | None) -> None:
    if engine == DETERMINISTIC and any(each.noise == "exact" for each in problem.series):
        fix = "Use --engine counts, or some noise."
        try:
            _check(problem, "counts", None)
        except InputError:
            fix = "Give some noise, such as --noise poisson."
        raise InputError(f"A deterministic model never meets the data exactly. {fix}")
    if steps is not None and not problem.unknowns:
        raise InputError("Nothing is estimated, so there are no steps. Add --estimate.")
    if engine != DETERMINISTIC:
        from abm.counts.filter import filter_of
        from abm.engines import binomial_step

        filter_of(problem, binomial_step(engine))
