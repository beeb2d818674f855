"""From what a user hands to a Mesa model, to what it can run."""

from __future__ import annotations

from typing import Any

from abm.agents import Government, Person
from abm.venues import Household, Shop, Workplace
from meanfield.errors import InputError
from meanfield.solution import Solution
from meanfield.solving import as_solution

ROLES = {
    "person_class": Person,
    "government_class": Government,
    "household_class": Household,
    "workplace_class": Workplace,
    "shop_class": Shop,
}
WEEKLY = ("choose_hours", "work", "consume", "risk_infection", "recover_or_die")
BY_EVENT = ("make_contact",)


def solution_for(model: Any, given: Any, keys: dict[str, Any]) -> Solution:
    if type(keys.get("scenario")).__module__.startswith("mesa."):
        del keys["scenario"]  # Mesa 3.5's own empty one, which SolaraViz passes to every model
    solution = as_solution(given, **keys)
    if solution.scenario.model_family != model.model_family:
        other = "CompartmentModel" if model.model_family == "macro" else "MacroModel"
        raise InputError(f"{model.__name__} cannot run {solution.scenario.model}. Use {other}.")
    return solution


def check_classes(model: Any) -> None:
    for role, base in ROLES.items():
        if not (isinstance(kind := getattr(model, role), type) and issubclass(kind, base)):
            raise InputError(f"`{role}` must be a subclass of {base.__name__}, not {kind!r}.")
    called, idle = (WEEKLY, BY_EVENT) if model.model_family == "macro" else (BY_EVENT, WEEKLY)
    # A class that overrides both kinds is meant for both models.
    if (unused := _overridden(model, idle)) and not _overridden(model, called):
        raise InputError(
            f"{model.__name__} never calls `{unused[0]}` of {model.person_class.__name__}, which "
            f"is for the other model. Override `{called[0]}`, `attends` or `step`."
        )


def _overridden(model: Any, names: tuple[str, ...]) -> list[str]:
    return [n for n in names if getattr(model.person_class, n) is not getattr(Person, n)]
