"""One run of any scenario on any engine."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from meanfield.errors import InputError, unknown
from meanfield.solving import as_solution

if TYPE_CHECKING:
    import pandas as pd

    from meanfield.scenario import Scenario

ENGINES = ("fast", "mesa")
Engine = str | type
"""`fast`, `mesa`, or a subclass of the scenario's Mesa model."""


def model_class(scenario: Scenario, engine: Engine) -> Any:
    weekly = scenario.model_family == "macro"
    if engine == "fast":
        from abm.macro.fast import FastMacroModel
        from abm.ode.fast import FastCompartmentModel

        return FastMacroModel if weekly else FastCompartmentModel
    if engine != "mesa" and not isinstance(engine, type):
        raise unknown("engine", engine, ENGINES)

    from abm.macro.model import MacroModel
    from abm.ode.model import CompartmentModel

    base = MacroModel if weekly else CompartmentModel
    if isinstance(engine, type) and not issubclass(engine, base):
        raise InputError(f"To run {scenario.model}, {engine.__name__} must extend {base.__name__}.")
    return engine if isinstance(engine, type) else base


def check_engine(scenario: Scenario, engine: Engine) -> None:
    """Refuse a subclass of the wrong model before any work starts."""
    if isinstance(engine, type):
        from abm.preparation import check_classes

        check_classes(model_class(scenario, engine))


def simulate(
    solution: Any, agents: int, seed: int = 0, run: int = 0, engine: Engine = "fast"
) -> pd.DataFrame:
    """The path of run number `run`, with the scenario and the policy of a `solve`'s result."""
    solution = as_solution(solution)
    model = model_class(solution.scenario, engine)(solution, agents, seed, run)
    try:
        return model.run()
    finally:
        if engine != "fast":
            model.close()
