"""What interventions do to a model. Solvers, engines and the particle filter read only this."""

from __future__ import annotations

from dataclasses import dataclass, field

from meanfield.core.columns import CHANNELS


@dataclass(eq=False)
class Effects:
    """The joint effect of all interventions at their present levels."""

    containment: list[float]
    """By group: a tax on consumption if people choose it, or else the transmission removed."""
    productivity: list[float]
    """By group, what an hour's work produces, relative to normal."""
    transmission: list[float] = field(default_factory=lambda: [1.0] * len(CHANNELS))
    """By channel, what multiplies transmission in meetings between people."""
    equal_transfer: float | None = None
    """The share of the tax that is returned to everyone alike. None leaves it to the scenario."""
    isolated: float = 0.0
    """The share of cases who are found, and so infect nobody outside their home."""
    quarantined: float = 0.0
    """The share of households that stay home with a case who is found."""
    doses: float = 0.0
    """The doses of a vaccine for each initial person and unit of time."""
    formula_values: dict[str, float] = field(default_factory=dict)
    """The values of the names that a user declared as levers."""

    @classmethod
    def none(cls, groups: int) -> Effects:
        return cls(containment=[0.0] * groups, productivity=[1.0] * groups)
