"""What the scenarios of all declared models share."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from meanfield.errors import InputError
from meanfield.ode import integration, pulse_search
from meanfield.ode.declaration import Declaration
from meanfield.ode.equilibria import equilibria, reproduction_number
from meanfield.ode.integration import Integration
from meanfield.ode.system import Floats, System
from meanfield.ode.ward import Ward
from meanfield.policies import NO_CONTAINMENT, Policy, Schedule
from meanfield.quantities import COMMON_SUMMARY, Quantity
from meanfield.scenario import Positive, Probability, Scenario, key
from meanfield.solution import INFECTIONS, Solution, unfinished_warnings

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

    time_unit: ClassVar[str] = "day"
    continuous_peak: ClassVar[bool] = True
    """Whether the ODE's peak is sought between the records too."""

    home_fraction: Probability = key(0.45, "home's part of the remaining transmission")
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
        for containment in (0.0, 1.0):
            system.check_rates(0.0, system.initial_state(self.initial_share), containment)
        return self

    @property
    def times(self) -> Floats:
        steps = math.ceil(self.horizon / self.record_every - 1e-9)
        return np.append(np.round(self.record_every * np.arange(steps), 12), self.horizon)

    @property
    def system(self) -> System:
        numbers = {name: value for name, value in self if isinstance(value, int | float)}
        return System(self.declaration, numbers)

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
        result = self.integrate(policy)
        path = self.path_of(result)
        summary = self.summarise(path)
        if self.continuous_peak:
            summary["peak_infected"], summary["peak_time"] = result.peak
        # A looser adaptive solution bounds the error of a tight one, and shows that of fixed steps.
        check = self.agents_reference().integrate(policy, tolerance=1e-8)
        error = float(np.abs(check.states - result.states).max())
        details = {"r0": reproduction_number(self.system)}
        warnings = unfinished_warnings(path, f"{self.time_unit}s")
        return Solution(self, policy, path, summary, "converged", error, details, warnings)

    def integrate(
        self, policy: Policy, times: Floats | None = None, tolerance: float = integration.TOLERANCE
    ) -> Integration:
        """The compartments, followed by each flow's total so far."""
        system, count = self.system, len(self.declaration.compartments)
        effects = np.vstack([system.stoichiometry, np.eye(len(system.flows))])

        def change(time: float, state: Floats, containment: float) -> Floats:
            return effects @ system.flow_sizes(time, state[:count], containment)

        no_flows = np.zeros(len(system.flows))
        start = np.append(system.initial_state(self.initial_share), no_flows)
        times = self.times if times is None else times
        watched = np.append(system.infectious.astype(float), no_flows)
        problem = change, start, times, policy, watched
        if self.method == "adaptive":
            return integration.adaptive(*problem, tolerance)
        stepper = integration.midpoint if self.method == "midpoint" else integration.rk4
        substeps = math.ceil(self.record_every / (self.step or self.record_every) - 1e-9)
        return integration.fixed_steps(stepper, substeps, *problem)

    def path_of(self, result: Integration) -> pd.DataFrame:
        system = self.system
        shares, totals = np.hsplit(result.states, [len(system.compartments)])
        flows = np.diff(totals, axis=0)
        cases = np.outer(flows @ system.is_infection, self.channel_shares)
        path = self.tabulate(shares, flows, cases, result.schedule)
        system.check_rates(self.times[:-1], shares[:-1].T, path["containment"].to_numpy()[:-1])
        return self.complete(path)

    def solve_optimal(self) -> Solution:
        """The pulse that best trades peak prevalence against output, by Freitas's criterion."""
        system, periods = self.system, 45
        start = system.initial_state(self.initial_share)
        fastest = max(flow.ceiling(system.values(0.0, start, 0.0)) for flow in system.flows)
        substeps = math.ceil(2 * fastest * self.horizon / periods) + 1
        if substeps > 500:
            raise InputError(
                f"The horizon is too long to search for the best pulse. Lower `{self.time_unit}s`."
            )
        rates = np.arange(1, 19) / 20
        grid = pulse_search.PulseGrid(self.horizon / periods, periods, 20, rates, substeps)

        def production(capital: Any, containment: Any, *_: Any) -> tuple[Any, Any]:
            return capital, (1 - containment) ** LABOUR_SHARE

        pulses = pulse_search.search(system, start, grid, production)
        return self.solve_best(pulse_search.with_objective(pulses, "peak"))

    def solve_best(self, pulses: pd.DataFrame) -> Solution:
        best = pulses.loc[pulses["objective"].idxmin()]
        pulse = {name: float(best[name]) for name in ("start", "length", "rate")}
        solution = self.solve(Schedule.pulse(**pulse) if pulse["rate"] else NO_CONTAINMENT)
        return solution.as_optimal(**{f"pulse_{name}": value for name, value in pulse.items()})

    def tabulate(
        self, shares: Floats, flows: Floats, cases: Floats, applied: Schedule
    ) -> pd.DataFrame:
        """A path from the compartments at each time, and the flows and cases of each step."""
        system, times = self.system, self.times[: len(shares)]
        columns = dict(zip(system.compartments, shares.T, strict=True))
        columns["prevalence"] = shares @ system.infectious
        steps = dict(zip(INFECTIONS, cases.T, strict=True))
        for flow, size in zip(system.flows, flows.T, strict=True):
            steps[flow.label] = steps.get(flow.label, 0) + size
        steps["containment"] = np.array(applied.mean_between(times.tolist()))
        columns |= {name: np.append(values, np.nan) for name, values in steps.items()}
        return pd.DataFrame(columns, index=pd.Index(times, name="time"))

    def complete(self, path: pd.DataFrame, plan: Solution | None = None) -> pd.DataFrame:
        """Add what follows from the epidemic, such as output. Agents pass the `plan` they ran."""
        return path

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        prevalence = path["prevalence"]
        cases = np.nansum(path[list(INFECTIONS)].to_numpy())
        summary = {
            "peak_infected": prevalence.max(),
            "peak_time": prevalence.idxmax(),
            "ever_infected": self.initial_share + cases,
        }
        if self.declaration.dead:
            summary["deaths"] = sum(path[name].iloc[-1] for name in self.declaration.dead)
        return {name: float(value) for name, value in summary.items()}

    def still_infected(self, path: pd.DataFrame) -> float:
        return float(sum(path[name].iloc[-1] for name in self.declaration.infected))

    def summary_quantities(self) -> dict[str, Quantity]:
        deaths = {"deaths": Quantity("Deaths", "share")} if self.declaration.dead else {}
        return COMMON_SUMMARY | deaths

    def path_quantities(self) -> dict[str, Quantity]:
        compartments = {
            c: Quantity(NAMES.get(c, c), "share") for c in self.declaration.compartments
        }
        return compartments | {"containment": Quantity("Containment", "fraction")}

    def analyses(self, solution: Solution) -> dict[str, pd.DataFrame]:
        return {"Equilibria with no containment": equilibria(self.system)}


class DailyScenario(OdeScenario):
    days: float = key(365.0, "horizon in days", gt=0, le=MAX_RECORDS)
