"""One run of any scenario on any engine."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from abm.counts.limits import check_counted
from abm.simulator import Simulator
from meanfield.core.errors import InputError, unknown
from meanfield.io.scenario_file import parse_number
from meanfield.solving.solve import as_solution

if TYPE_CHECKING:
    import pandas as pd

    from abm.mesa_model.town import Town
    from meanfield.policy.policies import Policy
    from meanfield.scenarios.base import Scenario

ENGINES = ("fast", "counts", "mesa")
Engine = str | type
"""One of `ENGINES`, `counts:STEP`, or a subclass of the scenario's Mesa model."""


def is_mesa(engine: Engine) -> bool:
    """Return whether the engine is a Mesa model. It also takes a design's name for its engines."""
    return isinstance(engine, type) or engine.startswith("mesa")


def is_counted(engine: Engine) -> bool:
    return isinstance(engine, str) and engine.partition(":")[0] == "counts"


def binomial_step(engine: Engine) -> float:
    """Return the step of `counts:STEP`, or 0 for an exact engine. Refuse an unknown engine."""
    if isinstance(engine, type) or engine in ENGINES:
        return 0.0
    if not is_counted(engine):
        raise unknown("engine", engine, ENGINES)
    if (step := parse_number("The step of counts", engine.partition(":")[2])) <= 0:
        raise InputError(f"{engine} has no step. Give more than 0, or plain `counts`.")
    return step


def model_class(scenario: Scenario, engine: Engine) -> Callable[..., Simulator]:
    is_discrete, step = scenario.discrete_time, binomial_step(engine)
    if engine == "fast" and is_discrete:  # each import takes time, in every worker
        from abm.arrays.discrete.model import FastMacroModel

        return FastMacroModel
    if engine == "fast":
        from abm.arrays.continuous.model import FastCompartmentModel

        return FastCompartmentModel
    if is_counted(engine):
        from abm.counts.continuous import CountedCompartmentModel
        from abm.counts.discrete import CountedMacroModel

        return CountedMacroModel if is_discrete else partial(CountedCompartmentModel, step=step)
    return mesa_class(scenario, engine)


def mesa_class(scenario: Scenario, engine: Engine = "mesa") -> type[Town]:
    """Return the Mesa model for the scenario's kind of time, or the user's subclass of it."""
    from abm.mesa_model.continuous import CompartmentModel
    from abm.mesa_model.discrete import MacroModel

    base = MacroModel if scenario.discrete_time else CompartmentModel
    if isinstance(engine, type) and not issubclass(engine, base):
        raise InputError(f"To run {scenario.model}, {engine.__name__} must extend {base.__name__}.")
    return engine if isinstance(engine, type) else base


def check_engine(scenario: Scenario, policy: Policy, engine: Engine) -> None:
    """Refuse what the engine cannot run, before any work starts."""
    if is_counted(engine):
        check_counted(scenario, policy, binomial_step(engine))
    if isinstance(engine, type):
        from abm.mesa_model.preparation import check_classes

        check_classes(mesa_class(scenario, engine))


def simulate(
    solution: object, agents: int, seed: int = 0, run: int = 0, engine: Engine = "fast"
) -> pd.DataFrame:
    """Return the path of run number `run`, with the scenario and the policy of a `solve`'s result.

    A run that fails the accounting check of `abm.accounting` raises `SolverError`.
    """
    from abm.accounting import check_run

    solution = as_solution(solution)
    if is_counted(engine):
        check_engine(solution.scenario, solution.policy, engine)
    model = model_class(solution.scenario, engine)(solution, agents, seed, run)
    try:
        path = model.run()
    finally:
        if close := getattr(model, "close", None):  # a Mesa model must be freed
            close()
    check_run(solution, path, agents, model.first_row, moves_by_hand=isinstance(engine, type))
    return path
