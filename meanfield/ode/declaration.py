"""A model as compartments and the transitions between them."""

from __future__ import annotations

import keyword
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from meanfield.errors import InputError, unknown
from meanfield.ode.formulas import CONSTANTS, FUNCTIONS, Formula
from meanfield.solution import INFECTIONS

MAX_COMPARTMENTS = 250  # a person's state is one byte
RESERVED = {"t", "time", "run", "containment", "prevalence", *INFECTIONS, *FUNCTIONS, *CONSTANTS}


@dataclass(frozen=True)
class Transition:
    """Each person in `source` moves to `target` at `rate`, a number or a formula.

    A formula may use the parameters, the compartments (as shares of the initial population),
    `containment` and the time `t`. One that uses `t` needs a `ceiling`, a formula without `t` that
    it never exceeds, for agents to follow it exactly.

    With no `source`, people are born at `rate` for each initial person. With no `target`, they
    leave the population without counting as deaths from the disease.
    """

    source: str | None
    target: str | None
    rate: str | float
    name: str | None = None
    ceiling: str | float | None = None

    @property
    def label(self) -> str:
        """The column of a path that counts this flow."""
        if self.name:
            return self.name
        if self.source is None:
            return "births"
        return f"{self.source}_to_{self.target}" if self.target else "departures"


@dataclass(frozen=True)
class Infection(Transition):
    """Each person in `by` makes contacts at `rate`; one who is met in `source` moves to `target`.

    In the limit the flow is rate × source × by. Containment q scales it by 1 - q, unless
    `contained` is false.
    """

    by: str | Sequence[str] = "I"
    contained: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "by", (self.by,) if isinstance(self.by, str) else tuple(self.by))


@dataclass(frozen=True)
class Declaration:
    """Everyone starts in the first compartment, but for the first cases, who are dealt in turn to
    the `seeded` ones: by default, where the first infection leads."""

    compartments: tuple[str, ...]
    transitions: tuple[Transition, ...]
    dead: tuple[str, ...] = ()
    seeded: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if not all(isinstance(transition, Transition) for transition in self.transitions):
            raise InputError("Each of `transitions` must be a Transition or an Infection.")
        if len(self.compartments) > MAX_COMPARTMENTS:
            raise InputError(f"A model can have up to {MAX_COMPARTMENTS} compartments. Merge some.")
        if not self.infections:
            raise InputError("The model has no Infection, so nothing spreads. Add one.")
        labels = {transition.label for transition in self.transitions}
        check_names([*self.compartments, *sorted(labels)])
        if not self.seeded:
            object.__setattr__(self, "seeded", (self.infections[0].target,))
        for transition in self.transitions:
            self._check(transition)
        self._require_compartments("`dead` and `seeded`", *self.dead, *self.seeded)
        if starting := {self.compartments[0], *self.seeded} & set(self.dead):
            raise InputError(f"People cannot start in {starting.pop()!r}, which is dead.")

    @property
    def infections(self) -> list[Infection]:
        return [each for each in self.transitions if isinstance(each, Infection)]

    @property
    def infectious(self) -> list[str]:
        """The compartments that make up `prevalence`."""
        return [c for c in self.compartments if any(c in each.by for each in self.infections)]

    @property
    def infected(self) -> list[str]:
        """The infectious, and those whom infection has put on the way there."""
        moves = [(t.source, t.target) for t in self.transitions if not isinstance(t, Infection)]
        after = _reachable({each.target for each in self.infections}, moves)
        before = _reachable(set(self.infectious), [(to, start) for start, to in moves])
        return [c for c in self.compartments if c in after & before or c in self.infectious]

    def check_formulas(self, parameters: Sequence[str]) -> None:
        known = [*parameters, *self.compartments, "containment"]
        for transition in self.transitions:
            rate = Formula(str(transition.rate))
            rate.require_known([*known, "t"])
            if transition.ceiling is not None:
                Formula(str(transition.ceiling)).require_known(known)
            elif "t" in rate.names:
                raise InputError(
                    f"The rate {rate.text!r} changes with t. Give {transition.label} a `ceiling` "
                    "that the rate never exceeds."
                )

    def to_keys(self) -> dict[str, Any]:
        keys = asdict(self)
        keys["transitions"] = [
            {name: value for name, value in transition.items() if value is not None}
            for transition in keys["transitions"]
        ]
        return keys

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Declaration:
        try:
            ends: dict[str, Any] = {"source": None, "target": None}  # TOML has no None
            transitions = tuple(
                (Infection if "by" in each else Transition)(**ends | each)
                for each in keys["transitions"]
            )
            names = {key: tuple(value) for key, value in keys.items() if key != "transitions"}
            return cls(transitions=transitions, **names)
        except (KeyError, TypeError) as error:
            raise InputError(
                f"The declaration cannot be read ({error}). It needs `compartments`, and "
                "`transitions` that each have a source, a target and a rate."
            ) from None

    def _check(self, transition: Transition) -> None:
        ends = [end for end in (transition.source, transition.target) if end is not None]
        by = transition.by if isinstance(transition, Infection) else ()
        self._require_compartments(transition.label, *ends, *by)
        if len(ends) < (2 if isinstance(transition, Infection) else 1):
            raise InputError(f"{transition.label} lacks a source or a target. Name a compartment.")
        if transition.source == transition.target:
            raise InputError(f"{transition.label} ends where it starts. Give it another target.")
        if transition.source in by:
            raise InputError(f"In {transition.label}: people cannot be infected by their own kind.")
        if acting := {transition.source or transition.target, *by} & set(self.dead):
            raise InputError(
                f"In {transition.label}: {acting.pop()!r} is dead, so nobody there moves or "
                "infects."
            )

    def _require_compartments(self, where: str, *names: str) -> None:
        for name in names:
            if name not in self.compartments:
                raise InputError(f"In {where}: {unknown('compartment', name, self.compartments)}")


def check_names(names: Sequence[str]) -> None:
    for name in names:
        if not str(name).isidentifier() or keyword.iskeyword(name) or name.startswith("_"):
            raise InputError(f"{name!r} cannot be a name. Use a letter, then letters, digits or _.")
        if name in RESERVED or names.count(name) > 1:
            raise InputError(f"The name {name!r} is taken. Choose another.")


def _reachable(start: set, moves: Sequence[tuple]) -> set:
    found = set(start)
    while more := {to for origin, to in moves if origin in found and to is not None} - found:
        found |= more
    return found
