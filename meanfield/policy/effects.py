"""What interventions do to a model. Solvers, engines and the particle filter read only this."""

from __future__ import annotations

from dataclasses import dataclass, field

from meanfield.core.columns import CHANNELS


@dataclass(eq=False)
class Effects:
    """The joint effect of all interventions at their present levels."""

    containment: list[float]
    """For each group: a tax on consumption in an economy, or else the transmission removed."""
    productivity: list[float]
    """For each group, what an hour's work produces, relative to normal."""
    transmission: list[float] = field(default_factory=lambda: [1.0] * len(CHANNELS))
    """For each channel, the factor on transmission in meetings between people."""
    equal_transfer: float | None = None
    """The share of the tax that is returned to everyone alike. None leaves it to the scenario."""
    isolated: float = 0.0
    """The share of cases who are found, and so infect nobody outside their home."""
    quarantined: float = 0.0
    """The share of households that stay home with a case who is found."""
    doses: float = 0.0
    """The doses of a vaccine per initial person and unit of time."""
    formula_values: dict[str, float] = field(default_factory=dict)
    """The levels of the user's own interventions, by the names that formulas use."""

    @classmethod
    def none(cls, groups: int) -> Effects:
        return cls(containment=[0.0] * groups, productivity=[1.0] * groups)
