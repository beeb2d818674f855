"""Users' own models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar

from pydantic import create_model

from meanfield.errors import InputError
from meanfield.ode.declaration import Declaration, Transition, check_names
from meanfield.ode.scenario import DailyScenario
from meanfield.scenario import key, population_key


class DeclaredScenario(DailyScenario):
    """The base of the classes that `declare` makes, one for each model."""

    model: ClassVar[str] = "declared"
    declared: ClassVar[Declaration]
    parameter_names: ClassVar[tuple[str, ...]]

    population: int = population_key(1_000_000)
    initial_share: float = key(0.001, "share infected at the start", gt=0, lt=1)

    @property
    def declaration(self) -> Declaration:
        return self.declared

    def to_keys(self) -> dict[str, Any]:
        keys = super().to_keys()
        parameters = {name: keys.pop(name) for name in self.parameter_names}
        return keys | {"parameters": parameters, "declaration": self.declared.to_keys()}

    def __reduce__(self) -> tuple[Any, ...]:
        # A class made at run time cannot be imported by a worker, so it travels as data.
        return declared_from_keys, (self.to_keys(),)


def declare(
    name: str,
    *,
    compartments: Sequence[str],
    parameters: Mapping[str, float],
    transitions: Sequence[Transition],
    dead: Sequence[str] = (),
    seeded: Sequence[str] = (),
    **keys: Any,
) -> DeclaredScenario:
    """A scenario of a new model, with time in days, for any function that takes a preset.

    Everyone starts in the first compartment but for `initial_share`, who start in `seeded` (by
    default where the first infection leads). `dead` compartments count as deaths. The parameters
    become scenario keys, and `keys` sets others, such as `population` and `days`.
    """
    lists = [(part,) if isinstance(part, str) else tuple(part) for part in (dead, seeded)]
    declaration = Declaration(tuple(compartments), tuple(transitions), *lists)
    if "initial_share" in keys:
        keys.setdefault("min_initial_cases", 0)
    return _scenario_class(declaration, tuple(parameters))(name=name, **parameters, **keys)


def declared_from_keys(keys: Mapping[str, Any]) -> DeclaredScenario:
    rest = {name: value for name, value in keys.items() if name != "model"}
    declaration = Declaration.from_keys(rest.pop("declaration", {}))
    parameters = rest.pop("parameters", {})
    if not isinstance(parameters, Mapping):
        raise InputError("`parameters` must be a table of names and numbers.")
    return _scenario_class(declaration, tuple(parameters))(**{**parameters, **rest})


@lru_cache(maxsize=256)
def _scenario_class(declaration: Declaration, names: tuple[str, ...]) -> type[DeclaredScenario]:
    check_names([*names, *declaration.compartments])
    for name in names:
        if name in DeclaredScenario.model_fields or hasattr(DeclaredScenario, name):
            raise InputError(f"The name {name!r} is taken by a scenario key. Choose another.")
    declaration.check_formulas(names)
    fields: dict[str, Any] = {name: (float, key(..., "parameter")) for name in names}
    made = create_model("DeclaredScenario", __base__=DeclaredScenario, **fields)
    made.declared, made.parameter_names = declaration, names
    return made
