"""A region's SIR-Macro keys from its census figures, after Góes and Borelli (2021)."""

from dataclasses import dataclass
from typing import Any

WAKING_HOURS = 16
INITIAL_CASES = 100
BASE_FATALITY = 0.003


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

    def scenario_keys(self) -> dict[str, Any]:
        # Influenza spreads 30% at home, 33% in the community and 37% at work or school, where
        # workers have 4 contacts a day and students 10.
        work = 0.37 * 4 * self.workers / (4 * self.workers + 10 * self.students)
        school = 0.37 - work
        home = 0.30 * self.chore_hours / WAKING_HOURS * self.household_size
        free_hours = WAKING_HOURS - self.chore_hours - self.work_hours
        transport = 0.33 * 10 * (self.commute_minutes / 60) / free_hours
        other = school + home + transport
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
