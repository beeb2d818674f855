"""Users' own models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from operator import attrgetter
from typing import Any, ClassVar, Self
from unicodedata import normalize

from pydantic import create_model

from meanfield.compartments.advice import beyond_meetings, doubts
from meanfield.core.columns import CHANNELS
from meanfield.core.errors import InputError
from meanfield.model.declaration import Declaration, check_names
from meanfield.model.specification import LATER_KEYS, key, population_key
from meanfield.model.strata import strata_of
from meanfield.model.transitions import Transition
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy, acting
from meanfield.scenarios.compartmental import DailyScenario
from meanfield.scenarios.solution import Solution

HIDDEN_KEYS = {"groups", "contacts"}
"""As attributes of a scenario, these are the parameters of that name, if there are any."""


class DeclaredScenario(DailyScenario):
    """The base of the classes that `declare` makes, one for each model."""

    model: ClassVar[str] = "declared"
    r0_when_settled: ClassVar[bool] = False
    declared: ClassVar[Declaration]
    parameter_fields: ClassVar[dict[str, str]]
    """A parameter's field has its name, unless this class needs that."""

    population: int = population_key(1_000_000)
    initial_share: float = key(0.001, "share infected at the start", gt=0, lt=1)

    @property
    def declaration(self) -> Declaration:
        return self.declared

    @property
    def rate_parameters(self) -> dict[str, Any]:
        values = dict(self) | self.timetables()
        return {name: values[field] for name, field in self.parameter_fields.items()}

    def replace(self, /, **keys: Any) -> Self:
        fields = {normalize("NFKC", name): field for name, field in self.parameter_fields.items()}
        # Matrices and groups are for the key, even if a parameter has its name.
        meant = {n for n in HIDDEN_KEYS if n in keys and _is_tables(keys[n])}
        fields = {name: field for name, field in fields.items() if name not in meant}
        return super().replace(**{fields.get(normalize("NFKC", n), n): x for n, x in keys.items()})

    def solve(self, policy: Policy) -> Solution:
        solution = super().solve(policy)
        groups = strata_of(self).scenarios
        placed = {name for each in groups for name, share in each.initial.items() if share}
        if (controller := Controller(self, policy)).queue:
            placed.add(self.protected_compartment(controller.package))
        found = doubts(groups[0].system, placed, solution.details["r0"], self.population)
        unreached = beyond_meetings(self.system, acting(policy))
        return replace(solution, warnings=(*solution.warnings, *found, *unreached))

    def to_keys(self) -> dict[str, Any]:
        keys = super().to_keys()
        parameters = {name: keys.pop(field) for name, field in self.parameter_fields.items()}
        return keys | {"parameters": parameters, "declaration": self.declared.to_keys()}

    def __reduce__(self) -> tuple[Any, ...]:
        # A class made at run time cannot be imported by a worker, so it travels as data.
        return declared_from_keys, (self.to_keys(),)


def declare(
    name: str,
    *,
    compartments: Sequence[str],
    parameters: Mapping[str, Any] | None = None,
    transitions: Sequence[Transition],
    dead: Sequence[str] = (),
    seeded: Sequence[str] = (),
    not_people: Sequence[str] = (),
    infected: Sequence[str] = (),
    **keys: Any,
) -> DeclaredScenario:
    """A scenario of a new model, with time in days, for any function that takes a preset.

    Everyone starts in the first compartment but for `initial_share`, who start in `seeded` (by
    default where the first infection leads), and the shares in `initial`. `dead` compartments count
    as deaths, and `not_people`, such as vectors, count in no total. `infected` overrules which
    compartments are taken to carry the infection. The parameters, each a number or a schedule,
    become scenario keys, and `keys` sets others, such as `population`, `days` and `initial`.
    """
    flows = (transitions,) if isinstance(transitions, Transition) else tuple(transitions)
    lists: Any = dead, seeded, not_people, infected
    declaration = Declaration(compartments, flows, *lists)  # type: ignore[arg-type]
    if "initial_share" in keys:
        keys.setdefault("min_initial_cases", 0)
    parameters = _parameters({} if parameters is None else parameters)
    if twice := (parameters.keys() & keys.keys()) - DeclaredScenario.model_fields.keys():
        raise InputError(f"{twice.pop()} is given twice. Keep the value in `parameters`.")
    return _scenario(declaration, parameters, {"name": name, **keys})


def declared_from_keys(keys: Mapping[str, Any]) -> DeclaredScenario:
    rest = {name: value for name, value in keys.items() if name != "model"}
    declaration = Declaration.from_keys(rest.pop("declaration", {}))
    return _scenario(declaration, _parameters(rest.pop("parameters", {})), rest)


def _is_tables(given: Any) -> bool:
    """Whether it can only be groups or matrices by channel, and not a number or a schedule."""
    if isinstance(given, Mapping):
        return not given.keys().isdisjoint(CHANNELS)
    return isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given)


def _parameters(given: Any) -> dict[str, Any]:
    if not hasattr(given, "items"):
        raise InputError('`parameters` must give each name a value, as in {"beta": 0.3}.')
    return dict(given.items())


def _scenario(
    declaration: Declaration, parameters: Mapping[str, Any], keys: Mapping[str, Any]
) -> DeclaredScenario:
    made = _scenario_class(declaration, tuple(parameters))
    values = {field: parameters[name] for name, field in made.parameter_fields.items()}
    return made(**{**values, **keys})


@lru_cache(maxsize=256)
def _scenario_class(declaration: Declaration, names: tuple[str, ...]) -> type[DeclaredScenario]:
    check_names([*names, *declaration.compartments])
    for name in names:
        if name == "model" or (name in DeclaredScenario.model_fields and name not in LATER_KEYS):
            raise InputError(
                f"The name {name!r} is taken by a scenario key. Choose another, or pass it to "
                "`declare` itself."
            )
    declaration.check_formulas(names)
    taken = {
        *DeclaredScenario.model_fields,
        *dir(DeclaredScenario),
        *DeclaredScenario.__class_vars__,
    }
    fields = {name: f"{name}_parameter" if name in taken else name for name in names}
    keys: Any = {field: (float, key(..., "parameter", varies=True)) for field in fields.values()}
    made = create_model("DeclaredScenario", __base__=DeclaredScenario, **keys)
    made.declared, made.parameter_fields = declaration, fields
    for name in fields.keys() & HIDDEN_KEYS:
        setattr(made, name, property(attrgetter(fields[name])))
    return made
