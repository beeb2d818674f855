"""The parts of a model, as frozen data that says nothing of how the model is solved.

A scenario's `to_model` builds them from its flat parameters. The population is the same for every
kind of model, so it is built elsewhere: its groups in `strata`, and its contact layers in `venues`.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

from meanfield.core.frozen import FrozenMapping
from meanfield.model.declaration import Declaration
from meanfield.model.series import WatchedSeries
from meanfield.model.stages import States


class Disease(NamedTuple):
    """The compartments, and the role that each of them has in the infection."""

    compartments: tuple[str, ...]
    """Everyone who does not start elsewhere starts in the first."""
    seeded: tuple[str, ...]
    """The compartments that share the first cases."""
    infected: tuple[str, ...]
    """The compartments that carry the infection, whether they are infectious yet or not."""
    infectious: tuple[str, ...]
    dead: tuple[str, ...]
    final: tuple[str, ...]
    """The compartments that nobody leaves."""
    flows: tuple[str, ...]
    """The columns of a path that count people's moves between compartments."""
    not_people: tuple[str, ...] = ()
    """The compartments that hold vectors or a reservoir, and so no agents."""
    states: States = States()

    def states_of(self, *compartments: str) -> list[str]:
        """Return the states of these compartments. One that is not split stands for itself."""
        return self.states.of(*compartments)

    @classmethod
    def from_declaration(cls, declaration: Declaration) -> Disease:
        roles, transitions = declaration.roles, declaration.transitions
        sources = {each.source for each in transitions}
        flows_of_people = [
            each.label
            for each in transitions
            if (each.source or each.target) not in roles.not_people
        ]
        return cls(
            compartments=declaration.compartments,
            seeded=declaration.seeded,
            infected=roles.infected,
            infectious=roles.infectious,
            dead=tuple(dict.fromkeys(declaration.dead)),
            final=tuple(name for name in declaration.compartments if name not in sources),
            flows=tuple(dict.fromkeys(flows_of_people)),
            not_people=roles.not_people,
            states=declaration.states,
        )


class EconomySettings(NamedTuple):
    """What kind of economy a model has. The defaults describe a model with no economy."""

    has_output: bool = False
    behaviour: str | None = None
    """How households choose their consumption and hours, or None if they do not choose."""
    has_random_discoveries: bool = False
    """Whether a vaccine or a treatment may be found during a run."""
    takes_own_price: bool = False
    """Whether agents price risk by the limit of their own venues."""
    containment_cap: float = 1.0
    """The highest rate of containment that the model can take."""
    costly_levers: tuple[str, ...] = ()
    """The user's own interventions that change anyone's productivity."""

    @property
    def has_households(self) -> bool:
        """Whether people choose their consumption and hours, so that containment is a tax."""
        return self.behaviour is not None


class Model(NamedTuple):
    disease: Disease
    economy: EconomySettings
    row_interval: float
    """The time between the rows of a path."""
    levers: tuple[str, ...] = ()
    """The interventions that a user declared with the model."""
    own_series: Mapping[str, WatchedSeries] = FrozenMapping({})
    """What a rule can watch in this model besides the disease, such as the beds."""
