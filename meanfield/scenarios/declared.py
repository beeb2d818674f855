"""Users' own models."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self
from unicodedata import normalize

from pydantic import (
    FiniteFloat,
    InstanceOf,
    SkipValidation,
    TypeAdapter,
    ValidationError,
)

from meanfield.compartments.advice import beyond_meetings, model_warnings
from meanfield.core.columns import CHANNELS
from meanfield.core.errors import InputError, naming, unknown
from meanfield.core.frozen import FrozenMapping
from meanfield.core.timetables import Timetable
from meanfield.io.schedules import is_schedule, parse_timetable
from meanfield.model.declaration import Declaration, check_names
from meanfield.model.messages import as_input_error
from meanfield.model.parameters import (
    OWN_PARAMETER,
    Parameter,
    parameter,
    parameters_of,
    population_parameter,
)
from meanfield.model.strata import strata_of
from meanfield.model.transitions import Transition
from meanfield.policy.controller import Controller
from meanfield.policy.interventions.catalogue import intervention_named
from meanfield.policy.policies import Policy, acting
from meanfield.scenarios.base import Solution
from meanfield.scenarios.daily import DailyScenario

HIDDEN_KEYS = {"groups", "contacts"}
"""As attributes of a scenario, these are the parameters of that name, if there are any."""
NOT_PARAMETERS = {"declared", "own_parameters"}
NUMBERS = TypeAdapter(dict[str, FiniteFloat])


class DeclaredScenario(DailyScenario):
    """A user's own model. Its parameters are attributes, unless the class needs that name."""

    model: ClassVar[str] = "declared"
    is_declared = True
    r0_when_settled: ClassVar[bool] = False

    declared: SkipValidation[InstanceOf[Declaration]]
    own_parameters: SkipValidation[InstanceOf[FrozenMapping]]
    population: int = population_parameter(1_000_000)
    initial_share: float = parameter(0.001, "share infected at the start", gt=0, lt=1)

    @property
    def declaration(self) -> Declaration:
        return self.declared

    @property
    def rate_parameters(self) -> dict[str, Any]:
        return dict(self.own_parameters) | self.timetables()

    def described(self) -> Mapping[str, Parameter]:
        return {**super().described(), **dict.fromkeys(self.own_parameters, OWN_PARAMETER)}

    def parameter_values(self) -> dict[str, Any]:
        return self.built_in_values() | dict(self.own_parameters)

    def __getattr__(self, name: str) -> Any:
        # While a copy is being unpickled, it has no fields yet.
        own = self.__dict__.get("own_parameters", {})
        if (spelled := _spelled_as(name, own)) in own:
            return own[spelled]
        return super().__getattr__(name)  # type: ignore[misc]

    def replace(self, /, **keys: Any) -> Self:
        keys = {_spelled_as(name, self.own_parameters): value for name, value in keys.items()}
        # Matrices and groups are for the built-in parameter, even if the user's has its name.
        tables = {
            name
            for name in HIDDEN_KEYS & {*keys} & {*self.own_parameters}
            if _is_tables(keys[name])
        }
        if not tables:
            return super().replace(**keys)
        return self.with_built_in(**{name: keys.pop(name) for name in tables}).replace(**keys)

    def _with_values(self, values: Mapping[str, Any]) -> Self:
        own = {name: value for name, value in values.items() if name in self.own_parameters}
        built_in = {name: value for name, value in values.items() if name not in own}
        for name in built_in.keys() & {*self.declared.levers} - self.described().keys():
            raise InputError(f"{name} is a lever, so a policy sets it: --policy {name}=0.5.")
        for name in built_in.keys() & NOT_PARAMETERS:
            raise unknown("parameter", name, self.described())
        changed = FrozenMapping({**self.own_parameters, **_checked(own)})
        return self.with_built_in(**built_in, own_parameters=changed)

    def solve(self, policy: Policy) -> Solution:
        solution = super().solve(policy)
        groups = strata_of(self).scenarios
        placed = {name for each in groups for name, share in each.initial.items() if share}
        if (controller := Controller(self, policy)).queue:
            placed.add(self.protected_compartment(controller.policy))
        found = model_warnings(
            groups[0].system,
            placed,
            [*self.own_parameters],
            solution.details["r0"],
            self.population,
        )
        acts = [intervention_named(name, self) for name in acting(policy)]
        unreached = beyond_meetings(
            self.system, [each.name for each in acts if each.only_in_meetings]
        )
        return replace(solution, warnings=(*solution.warnings, *found, *unreached))

    def to_keys(self) -> dict[str, Any]:
        parameters = {
            name: value.to_keys() if isinstance(value, Timetable) else value
            for name, value in self.own_parameters.items()
        }
        return super().to_keys() | {
            "parameters": parameters,
            "declaration": self.declared.to_keys(),
        }


def _own_or_built_in(name: str) -> property:
    return property(lambda self: self.own_parameters.get(name, self.__dict__[name]))


for _name in HIDDEN_KEYS:
    setattr(DeclaredScenario, _name, _own_or_built_in(_name))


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
    levers: Sequence[str] = (),
    stages: Mapping[str, int] | None = None,
    **keys: Any,
) -> DeclaredScenario:
    """A scenario of a new model, with time in days, for any function that takes a preset.

    Everyone starts in the first compartment but for `initial_share`, who start in `seeded` (by
    default where the first infection leads), and the shares in `initial`. `dead` compartments count
    as deaths, and `not_people`, such as vectors, count in no total. `infected` overrules which
    compartments are taken to carry the infection. The parameters, each a number or a schedule,
    become the scenario's. `keys` sets built-in ones, such as `population`, `days` and `initial`.

    `levers` are interventions of your own. Formulas may use their names, and each is 0 unless a
    policy sets it, as in "masks=trigger:0.02,0.01,1".

    The stay in a compartment is exponential. With `stages={"I": 4}` the stay in I has an Erlang
    distribution instead, with the same mean and half of the standard deviation.
    """
    flows = (transitions,) if isinstance(transitions, Transition) else tuple(transitions)
    lists: Any = dead, seeded, not_people, infected, levers, () if stages is None else stages
    declaration = Declaration(compartments, flows, *lists)  # type: ignore[arg-type]
    if "initial_share" in keys:
        keys.setdefault("min_initial_cases", 0)
    parameters = _parameters({} if parameters is None else parameters)
    if twice := (parameters.keys() & keys.keys()) - parameters_of(DeclaredScenario).keys():
        raise InputError(f"{twice.pop()} is given twice. Keep the value in `parameters`.")
    return _scenario(declaration, parameters, {"name": name, **keys})


def declared_from_keys(keys: Mapping[str, Any]) -> DeclaredScenario:
    rest = {name: value for name, value in keys.items() if name != "model"}
    declaration = Declaration.from_keys(rest.pop("declaration", {}))
    return _scenario(declaration, _parameters(rest.pop("parameters", {})), rest)


def _is_tables(given: object) -> bool:
    """Whether it can only be groups or matrices by channel, and not a number or a schedule."""
    if isinstance(given, Mapping):
        return not given.keys().isdisjoint(CHANNELS)
    return isinstance(given, list | tuple) and all(isinstance(each, Mapping) for each in given)


def _parameters(given: object) -> dict[str, Any]:
    if not hasattr(given, "items"):
        raise InputError('`parameters` must give each name a value, as in {"beta": 0.3}.')
    return dict(given.items())


def _scenario(
    declaration: Declaration, parameters: Mapping[str, Any], keys: Mapping[str, Any]
) -> DeclaredScenario:
    check_names([*parameters, *declaration.compartments, *declaration.levers])
    built_in = parameters_of(DeclaredScenario)
    for name in parameters:
        if name == "model" or (name in built_in and not built_in[name].added_later):
            raise InputError(
                f"The name {name!r} is taken by a built-in parameter. Choose another, or pass it "
                "to `declare` itself."
            )
    declaration.check_formulas([*parameters])
    # A scenario file may give a parameter's value at its top level.
    given = {name: value for name, value in keys.items() if name in parameters.keys() - built_in}
    others = {name: value for name, value in keys.items() if name not in given}
    for name in others.keys() & NOT_PARAMETERS:
        raise unknown("parameter", name, built_in)
    own = FrozenMapping(_checked({**parameters, **given}))
    return DeclaredScenario(declared=declaration, own_parameters=own, **others)


def _checked(values: Mapping[str, Any]) -> dict[str, float | Timetable]:
    """The values of a user's parameters, each as a finite number or as a schedule."""
    schedules = {}
    for name, value in values.items():
        if isinstance(value, bool):
            raise InputError(f"{name} cannot be true or false. Give it a value.")
        if is_schedule(value):
            with naming(name):
                schedules[name] = parse_timetable(value, name, DeclaredScenario.time_unit)
    try:
        numbers = NUMBERS.validate_python({n: x for n, x in values.items() if n not in schedules})
    except ValidationError as error:
        raise as_input_error(error, {}) from None
    return {**values, **numbers, **schedules}


def _spelled_as(name: str, known: Iterable[str]) -> str:
    """Python reads look-alikes, such as the micro sign and mu, as one letter."""
    same = (each for each in known if normalize("NFKC", each) == normalize("NFKC", name))
    return next(same, name)
