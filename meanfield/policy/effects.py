"""What interventions do to a model. Solvers, engines and the particle filter read only this."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from meanfield.core.columns import CHANNELS
from meanfield.core.quantities import Floats


@dataclass(eq=False)
class Effects:
    """The joint effect of all interventions at their present levels."""

    containment: list[float]
    """For each group: a tax on consumption in an economy, or else the transmission removed."""
    productivity: list[float]
    """For each group, what an hour's work produces, relative to normal."""
    exposure: Floats
    """By channel and group, the factor on that group's side of each meeting."""
    transmission: list[float] = field(default_factory=lambda: [1.0] * len(CHANNELS))
    """For each channel, the factor on transmission in meetings between people."""
    equal_transfer: float | None = None
    """The share of the tax that is returned to everyone alike. None leaves it to the scenario."""
    isolated: float = 0.0
    """The share of cases who are found after any wait, and then infect nobody outside home."""
    quarantined: float = 0.0
    """The share of households that stay home with a case who is found."""
    doses: float = 0.0
    """The doses of a vaccine per initial person and unit of time."""
    formula_values: dict[str, float] = field(default_factory=dict)
    """The levels of the user's own interventions, by the names that formulas use."""

    @classmethod
    def none(cls, groups: int) -> Effects:
        return cls([0.0] * groups, [1.0] * groups, np.ones((len(CHANNELS), groups)))

    @cached_property
    def on_meetings(self) -> Floats:
        """The factor that the groups' `exposure` puts on a meeting, by channel and both groups."""
        return self.exposure[:, :, None] * self.exposure[:, None, :]
