"""What the scenarios of all declared models share."""

from __future__ import annotations

import math
from abc import abstractmethod
from functools import lru_cache
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from meanfield.errors import InputError
from meanfield.ode import pulse_search, solver
from meanfield.ode.declaration import Declaration
from meanfield.ode.dynamics import Integration
from meanfield.ode.equilibria import equilibria
from meanfield.ode.system import System
from meanfield.ode.validity import check_rates
from meanfield.ode.ward import Ward
from meanfield.policies import NO_CONTAINMENT, Policy, Schedule
from meanfield.quantities import COMMON_SUMMARY, Floats, Quantity
from meanfield.scenario import Positive, Probability, Scenario, key
from meanfield.solution import CHANNELS, IMPORTED, INFECTIONS, Solution

MAX_RECORDS = 100_000
MAX_STEPS = 1_000_000
LABOUR_SHARE = 0.65
NAMES = {
    "S": "Susceptible",
    "E": "Exposed",
    "A": "Asymptomatic",
    "I": "Infected",
    "R": "Recovered",
    "D": "Dead",
}


class OdeScenario(Scenario):
    """A declared model. Its numeric keys are the parameters that its rates may name."""

    model_family = "ode"
    time_unit: ClassVar[str] = "day"
    continuous_peak: ClassVar[bool] = True
    """Whether the ODE's peak is sought between the records too."""
    r0_when_settled: ClassVar[bool] = True
    """The papers take R0 where a healthy population settles, and not at its start."""

    home_fraction: Probability = key(
        0.45, "share at home of the transmission outside shops and work"
    )
    method: Literal["adaptive", "midpoint", "rk4"] = key("adaptive", "adaptive, midpoint or rk4")
    step: Positive | None = key(None, "step of midpoint and rk4; record_every if unset")
    record_every: Positive = key(1.0, "time between the rows of a path")

    @property
    @abstractmethod
    def declaration(self) -> Declaration: ...

    @model_validator(mode="after")
    def _check_model(self) -> Self:
        if not self.horizon / MAX_RECORDS <= self.record_every <= self.horizon:
            raise ValueError(
                f"record_every = {self.record_every:g} must give from 1 to {MAX_RECORDS:,} steps "
                f"in {self.horizon:g} {self.time_unit}s. Change one of the two."
            )
        if self.step and self.horizon / self.step > MAX_STEPS:
            raise ValueError(f"step = {self.step:g} needs over {MAX_STEPS:,} steps. Raise it.")
        system = self.system
        self._check_initial(system)
        for containment in (0.0, 1.0):
            check_rates(system, system.flows, 0.0, self.start_state, containment)
        return self

    def _check_initial(self, system: System) -> None:
        self.declaration.require_compartments("`initial`", *self.initial)
        if (first := system.compartments[0]) in self.initial:
            raise InputError(
                f"{first} takes whoever starts nowhere else. Remove it from `initial`."
            )
        if (rest := self.start_state[0]) < -1e-12:
            raise InputError(
                f"`initial` and `initial_share` come to {1 - rest:.6g} of the people. "
                "Keep them to 1 in all, and list vectors or water in `not_people`."
            )

    @property
    def start_state(self) -> Floats:
        return self.system.initial_state(self.initial_share)

    @property
    def not_people(self) -> tuple[str, ...]:
        return self.declaration.roles.not_people

    @property
    def times(self) -> Floats:
        steps = math.ceil(self.horizon / self.record_every - 1e-9)
        return np.append(np.round(self.record_every * np.arange(steps), 12), self.horizon)

    @property
    def rate_parameters(self) -> dict[str, Any]:
        return {n: x for n, x in self if isinstance(x, int | float)} | self.timetables()

    @property
    def system(self) -> System:
        parameters = tuple(self.rate_parameters.items())
        return _system(self.declaration, parameters, self.initial, self.horizon)

    @property
    def ward(self) -> Ward | None:
        return None

    def agents_reference(self) -> Self:
        return self.replace(method="adaptive")

    def solve(self, policy: Policy) -> Solution:
        if policy.highest > 1:
            raise InputError(
                f"Containment is the share of transmission removed, so {policy.highest:g} is too "
                "high. Give a rate from 0 to 1."
            )
        return solver.solution(self, policy)

    def integrate(self, policy: Policy, times: Floats | None = None) -> Integration:
        """The compartments, followed by the `System.tallies` so far."""
        return solver.integrate(self, policy, self.times if times is None else times)

    def path_of(self, result: Integration) -> pd.DataFrame:
        shares, totals = np.hsplit(result.states, [len(self.declaration.compartments)])
        tallies = np.diff(totals, axis=0)
        meetings = np.outer(tallies[:, -3], self.channel_shares)
        return self.complete(self.tabulate(shares.clip(0), tallies, meetings, result.schedule))

    def solve_optimal(self) -> Solution:
        """The pulse that best trades peak prevalence against output, by Freitas's criterion."""

        def production(capital: Any, containment: Any, *_: Any) -> tuple[Any, Any]:
            return capital, (1 - containment) ** LABOUR_SHARE

        grid = pulse_search.PulseGrid.fitted(self.system, self.start_state, self.time_unit)
        pulses = pulse_search.search(self.system, self.initial_share, grid, production)
        return self.solve_best(pulse_search.with_objective(pulses, "peak"))

    def solve_best(self, pulses: pd.DataFrame) -> Solution:
        best = pulses.loc[pulses["objective"].idxmin()]
        pulse = {name: float(best[name]) for name in ("start", "length", "rate")}
        solution = self.solve(Schedule.pulse(**pulse) if pulse["rate"] else NO_CONTAINMENT)
        pulse_search.confirm(best, solution.summary)
        pulse_search.confirm(pulses.iloc[0], self.solve(NO_CONTAINMENT).summary)
        return solution.as_optimal(**{f"pulse_{name}": value for name, value in pulse.items()})

    def tabulate(
        self, shares: Floats, tallies: Floats, meetings: Floats, applied: Schedule
    ) -> pd.DataFrame:
        """A path from the compartments at each time, and from each step's `System.tallies` and
        infections by channel at meetings. Vectors and reservoirs infect in the community."""
        system, times = self.system, self.times[: len(shares)]
        columns = dict(zip(system.compartments, shares.T, strict=True))
        columns["prevalence"] = shares @ system.infectious
        *by_label, _, by_vectors, imported = tallies.T
        cases = meetings + np.outer(by_vectors, np.equal(CHANNELS, "community"))
        steps = dict(zip(INFECTIONS, cases.T, strict=True))
        steps |= {IMPORTED: imported} if system.is_import.any() else {}
        steps |= dict(zip(system.labels, by_label, strict=True))
        steps["containment"] = np.array(applied.mean_between(times.tolist()))
        columns |= {name: np.append(values, np.nan) for name, values in steps.items()}
        return pd.DataFrame(columns, index=pd.Index(times, name="time"))

    def complete(self, path: pd.DataFrame, plan: Solution | None = None) -> pd.DataFrame:
        """Add what follows from the epidemic, such as output. Agents pass the `plan` they ran."""
        return path

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        prevalence = path["prevalence"]
        cases = np.nansum(
            path[[name for name in (*INFECTIONS, IMPORTED) if name in path]].to_numpy()
        )
        # A run's first cases are whole agents, and a user may have changed them.
        ill = self.system.infected & self.system.people
        start = [path[name].iloc[0] for name in self.declaration.compartments]
        first_cases = self.initial_share + (start - self.start_state) @ ill
        summary = {
            "peak_infected": prevalence.max(),
            "peak_time": prevalence.idxmax(),
            "ever_infected": first_cases + cases,
        }
        if self.declaration.dead:
            dead = (path[name].to_numpy() for name in self.dead_compartments)
            summary["deaths"] = sum(shares[-1] - shares[0] for shares in dead)
        return {name: float(value) for name, value in summary.items()}

    @property
    def all_compartments(self) -> tuple[str, ...]:
        return self.declaration.compartments

    @property
    def dead_compartments(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.declaration.dead))

    @property
    def seeded_compartments(self) -> tuple[str, ...]:
        return self.declaration.seeded

    @property
    def infectious_compartments(self) -> tuple[str, ...]:
        return self.declaration.roles.infectious

    @property
    def infected_compartments(self) -> tuple[str, ...]:
        return self.declaration.roles.infected

    def summary_quantities(self) -> dict[str, Quantity]:
        deaths = {"deaths": Quantity("Deaths", "share")} if self.declaration.dead else {}
        return COMMON_SUMMARY | deaths

    def path_quantities(self) -> dict[str, Quantity]:
        compartments = {
            c: Quantity(NAMES.get(c, c), "share") for c in self.declaration.compartments
        } | {c: Quantity(f"{c}, for each person", "number") for c in self.not_people}
        return compartments | {"containment": Quantity("Containment", "fraction")}

    def analyses(self, solution: Solution) -> dict[str, pd.DataFrame]:
        return {"Equilibria with no containment": equilibria(self.system)}


class DailyScenario(OdeScenario):
    days: float = key(365.0, "number of days to simulate", gt=0, le=MAX_RECORDS)


@lru_cache(maxsize=32)
def _system(declaration: Declaration, parameters: tuple, initial: Any, horizon: float) -> System:
    """One for all copies of a scenario, so that it is compiled once."""
    return System(declaration, dict(parameters), initial, horizon)
