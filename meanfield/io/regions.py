"""A region's SIR-Macro parameters from its census figures, after Góes and Borelli (2021)."""

import math
from dataclasses import dataclass, fields
from typing import Any

from meanfield.core.errors import InputError

WAKING_HOURS = 16
INITIAL_CASES = 100
BASE_FATALITY = 0.003
MAX_POPULATION = 10**10
MAX_NAME_LENGTH = 200


class ImpossibleRegionError(InputError):
    """Figures that no region can have. `field` names the one at fault, if a single one is."""

    def __init__(self, message: str, field: str = "") -> None:
        super().__init__(message)
        self.field = field


@dataclass(frozen=True)
class Region:
    """One row of a region table. Hours and minutes are per day."""

    name: str
    population: int
    workers: float
    students: float
    household_size: float
    chore_hours: float
    commute_minutes: float
    work_hours: float
    monthly_income: float
    ifr_percent: float

    def __post_init__(self) -> None:
        if not 0 < len(self.name.strip()) <= MAX_NAME_LENGTH:
            raise ImpossibleRegionError(
                f"a region needs a name of 1 to {MAX_NAME_LENGTH} characters.", "name"
            )
        self._check_figures()
        self._check_shares()
        object.__setattr__(self, "population", int(self.population))

    @property
    def free_hours(self) -> float:
        return WAKING_HOURS - self.chore_hours - self.work_hours

    def scenario_keys(self) -> dict[str, Any]:
        work, home, other = self._shares()
        return {
            "name": self.name,
            "population": self.population,
            "initial_share": INITIAL_CASES / self.population,
            "weekly_hours": 5 * self.work_hours,
            "weekly_income": self.monthly_income / 4,
            "share_consumption": 1 - work - other,
            "share_work": work,
            "home_fraction": home / other,
            "household_size": self.household_size,
            "base_fatality": BASE_FATALITY,
            "ifr": self.ifr_percent / 100,
            "discount_annual": 0.966,
            "vaccine_rate": 1 / 52,
            "treatment_rate": 1 / 52,
            "weeks": 150,
        }

    def _shares(self) -> tuple[float, float, float]:
        """Return the shares of transmission at work, at home, and outside work and consumption."""
        # Influenza spreads 30% at home, 33% in the community and 37% at work or school, where
        # workers have 4 contacts a day and students 10.
        work = 0.37 * 4 * self.workers / (4 * self.workers + 10 * self.students)
        school = max(0.0, 0.37 - work)
        home = 0.30 * self.chore_hours / WAKING_HOURS * self.household_size
        transport = 0.33 * 10 * (self.commute_minutes / 60) / self.free_hours
        return work, home, school + home + transport

    def _check_figures(self) -> None:
        for figure in fields(Region)[1:]:
            self._require(
                figure.name, 0 <= getattr(self, figure.name) < math.inf, "finite and 0 or more"
            )
        self._require("population", self.population % 1 == 0, "a whole number of people")
        self._require(
            "population",
            INITIAL_CASES < self.population <= MAX_POPULATION,
            f"above the {INITIAL_CASES} initial cases and at most {MAX_POPULATION:,}",
        )
        for name in ("workers", "students", "household_size"):
            self._require(
                name,
                getattr(self, name) <= self.population,
                f"at most the population of {self.population:.0f}",
            )
        for name in ("workers", "household_size"):
            self._require(name, getattr(self, name) >= 1, "at least 1 person")
        for name in ("work_hours", "monthly_income"):
            self._require(name, getattr(self, name) > 0, "above 0")
        self._require(
            "ifr_percent",
            BASE_FATALITY <= self.ifr_percent / 100 < 1,
            f"at least the base fatality of {BASE_FATALITY:.1%} and below 100%",
        )

    def _require(self, field: str, holds: bool, rule: str) -> None:
        if not holds:
            raise ImpossibleRegionError(
                f"{field} of {self.name!r} is {getattr(self, field):.12g}, but must be {rule}.",
                field,
            )

    def _check_shares(self) -> None:
        if self.free_hours <= 0:
            raise ImpossibleRegionError(
                f"work_hours ({self.work_hours:g}) and chore_hours ({self.chore_hours:g}) of "
                f"{self.name!r} leave no free hours of the {WAKING_HOURS} awake. Give hours a day."
            )
        work, _, other = self._shares()
        if (consumption := 1 - work - other) < 0:
            raise ImpossibleRegionError(
                f"the consumption share of {self.name!r} is negative ({consumption:.3g}): home and "
                "transport take too much of the transmission. Check household_size, chore_hours, "
                "commute_minutes and work_hours."
            )
        if other == 0:
            raise ImpossibleRegionError(
                f"students, chore_hours and commute_minutes of {self.name!r} are all 0. "
                "Fill them in."
            )
