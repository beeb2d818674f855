"""Users' own models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, ClassVar, Self
from unicodedata import normalize

from pydantic import create_model

from meanfield.errors import InputError
from meanfield.ode.advice import doubts
from meanfield.ode.declaration import Declaration, check_names
from meanfield.ode.scenario import DailyScenario
from meanfield.ode.transitions import Transition
from meanfield.policies import Policy
from meanfield.scenario import LATER_KEYS, key, population_key
from meanfield.solution import Solution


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
        return super().replace(**{fields.get(normalize("NFKC", n), n): x for n, x in keys.items()})

    def solve(self, policy: Policy) -> Solution:
        solution = super().solve(policy)
        found = doubts(self.system, solution.details["r0"], self.population)
        return replace(solution, warnings=(*solution.warnings, *found))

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
    return made
