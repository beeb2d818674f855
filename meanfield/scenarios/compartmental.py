"""What the scenarios of all declared models share."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import model_validator

from meanfield.compartments.equilibria import equilibria
from meanfield.compartments.inputs import inputs_at
from meanfield.compartments.model import GroupData, Model
from meanfield.compartments.paths import summarise_groups, tabulate
from meanfield.compartments.system import System, system_of
from meanfield.compartments.validity import check_rates
from meanfield.core.columns import CONTAINMENT, IMPORTED, INFECTIONS
from meanfield.core.errors import InputError
from meanfield.core.quantities import COMMON_SUMMARY, Columns, Floats, Quantity
from meanfield.core.timetables import Timetable
from meanfield.model.declaration import MAX_COMPARTMENTS, Declaration
from meanfield.model.parameters import Positive, Probability, parameter
from meanfield.model.specification import given_groups
from meanfield.model.strata import strata_of
from meanfield.model.ward import Ward
from meanfield.policy.controller import Controller
from meanfield.policy.interventions.vaccination import VACCINATIONS
from meanfield.policy.policies import CombinedPolicy, Policy, highest_containment, joined, on_clock
from meanfield.policy.rules import NO_CONTAINMENT, Schedule
from meanfield.scenarios.base import NOT_CONVERGED, Scenario, Solution
from meanfield.scenarios.compartmental_notes import path_warnings, r0_details, uncounted_warnings
from meanfield.solvers.ode import pulse_search
from meanfield.solvers.ode.checked import OdeProblem
from meanfield.solvers.ode.dynamics import Integration
from meanfield.solvers.ode.pulse_search import PulseGrid

MAX_RECORDS = 100_000
MAX_STEPS = 1_000_000
LABOUR_SHARE = 0.65
HARMS = {"infections": "ever_infected", "deaths": "deaths", "peak": "peak_infected"}
LOCAL_SEARCH = (
    "This model changes too briefly for the search of every pulse. This is the best pulse that a "
    "local search found, so a better one may exist."
)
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
    agents_follow_plan: ClassVar[bool] = False
    """Whether `derived_columns` of a run need the deterministic solution."""
    r0_when_settled: ClassVar[bool] = True
    """The papers take R0 where a healthy population settles, and not at its start."""

    home_fraction: Probability = parameter(
        0.45, "share at home of the transmission outside shops and work"
    )
    method: Literal["adaptive", "midpoint", "rk4"] = parameter(
        "adaptive", "adaptive, midpoint or rk4"
    )
    step: Positive | None = parameter(
        None, "step of midpoint and rk4; record_every if unset", used_by="clock"
    )
    record_every: Positive = parameter(1.0, "time between the rows of a path", used_by="clock")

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
        declared, groups = len(self.declaration.compartments), len(given_groups(self))
        if groups and (declared + 1) * groups > MAX_COMPARTMENTS:  # and a state for those who leave
            raise InputError(
                f"{declared} compartments in {groups} groups are too many. With so many groups, "
                f"a model can have {MAX_COMPARTMENTS // groups - 1}. Merge some of either."
            )
        system = self.system
        self._check_initial(system)
        for containment in (0.0, 1.0):
            check_rates(system, system.flows, 0.0, self.start_state, containment)
        return self

    def _check_initial(self, system: System) -> None:
        self.declaration.require_compartments("`initial`", *self.initial)
        if (first := system.declared[0]) in self.initial:
            raise InputError(
                f"{first} takes whoever starts nowhere else. Remove it from `initial`."
            )
        if (rest := self.start_state[: len(system.shares)].sum()) < -1e-12:
            fix = "They are fractions, such as 0.3 or 30%, and must add up to 1 at most."
            if self.is_declared:
                fix += " List any vectors or water in `not_people`."
            raise InputError(f"`initial` and `initial_share` come to {1 - rest:.6g}. {fix}")

    @property
    def start_state(self) -> Floats:
        return self.system.initial_state(self.initial_share)

    @property
    def not_people(self) -> tuple[str, ...]:
        return _declaration_of(self).roles.not_people

    @property
    def own_levers(self) -> tuple[str, ...]:
        return _declaration_of(self).levers

    @property
    def time_between_reports(self) -> float:
        """One day, unless the path's rows are closer."""
        return min(self.record_every, self.reporting_period)

    @property
    def counted_flows(self) -> tuple[str, ...]:
        transitions, shared = _declaration_of(self).transitions, self.not_people
        of_people = (each for each in transitions if (each.source or each.target) not in shared)
        return tuple(dict.fromkeys(each.label for each in of_people))

    @property
    def times(self) -> Floats:
        steps = math.ceil(self.horizon / self.record_every - 1e-9)
        return np.append(np.round(self.record_every * np.arange(steps), 12), self.horizon)

    @property
    def rate_parameters(self) -> dict[str, Any]:
        return {n: x for n, x in self if isinstance(x, int | float)} | self.timetables()

    @property
    def system(self) -> System:
        """With one rate of containment for all as its only lever."""
        return _system(self)

    def system_under(self, controller: Controller) -> System:
        into = self.protected_compartment(controller.policy) if controller.queue else None
        return system_of(self.system.model._replace(inputs=(*inputs_at(controller, 0),), into=into))

    def keys_by_group(self) -> tuple[str, ...]:
        names, described = [*self.rate_parameters], self.described()
        unused = self.declaration.unused(names)
        used = (name for name in names if name not in unused)
        return *(name for name in used if described[name].by_group is not False), "initial"

    def for_group(self, values: Mapping[str, Any]) -> Self:
        if shared := values.get("initial", {}).keys() & {*self.not_people}:
            raise InputError(f"{min(shared)} is not people, so only the scenario can start it.")
        return super().for_group(values)

    def value_for_group(self, key: str) -> Any:
        return self.rate_parameters.get(key, self.initial)

    def check_vaccination(self, policy: CombinedPolicy) -> None:
        if VACCINATIONS.keys().isdisjoint(dict(policy.rules)):
            return
        into = self.protected_compartment(policy)
        system = self.system_under(Controller(self, on_clock(policy, self)))
        at_risk = np.append(system.among(self.declaration.at_risk(into)), False)
        for flow in () if policy.repeat else system.flows:
            if at_risk[flow.target] and not at_risk[flow.source] and not flow.is_idle:
                raise InputError(
                    f"One dose each needs to know who has had theirs, and here people become "
                    f"susceptible by {flow.label}. Add repeat=true, for doses that go to anyone "
                    "at random and without end."
                )

    def protected_compartment(self, policy: CombinedPolicy) -> str:
        declaration, roles = self.declaration, self.declaration.roles
        unfit = {declaration.compartments[0], *roles.infected, *roles.not_people, *declaration.dead}
        fit = [name for name in declaration.compartments if name not in unfit]
        for name in [policy.into] if policy.into else "VR":
            if name in fit:
                return name
        fix = f"Choose it with into=, from: {', '.join(fit)}." if fit else "Declare one, such as V."
        raise InputError(f"Doses need a compartment for healthy people whom they protect. {fix}")

    @property
    def ward(self) -> Ward | None:
        return None

    def agents_reference(self) -> Self:
        return self.replace(method="adaptive")

    def solve(self, policy: Policy) -> Solution:
        if (highest := highest_containment(policy)) > 1:
            raise InputError(
                f"Containment is the share of transmission removed, so {highest:g} is too "
                "high. Give a rate from 0 to 1."
            )
        problem = self._problem(policy, self.times)
        result, errors = problem.integrate_and_check()
        path = self.path_of(result)
        summary = self.summarise(path)
        if self.continuous_peak:
            summary["peak_infected"], summary["peak_time"] = result.peak
        details, about_r0 = r0_details(self.system, self.r0_when_settled)
        warnings = [*path_warnings(self, self.system, path), *about_r0]
        if self.step and self.method == "adaptive":
            warnings.append("`step` is not used by the adaptive method.")
        warnings += uncounted_warnings(self.system)
        status = "converged"
        if failure := problem.failure(errors):
            status, warnings = NOT_CONVERGED, [failure, *warnings]
        residual = float(errors.max())
        return Solution(self, policy, path, summary, status, residual, details, tuple(warnings))

    def integrate(self, policy: Policy, times: Floats | None = None) -> Integration:
        """The compartments, followed by the `System.accumulators` so far."""
        return self._problem(policy, self.times if times is None else times).integrate()

    def _problem(self, policy: Policy, times: Floats) -> OdeProblem:
        new_controller = partial(Controller, self, policy)
        system = self.system_under(new_controller())
        substeps = math.ceil(self.record_every / (self.step or self.record_every) - 1e-9)
        return OdeProblem(system, self.start_state, times, new_controller, self.method, substeps)

    def path_of(self, result: Integration, plan: Solution | None = None) -> pd.DataFrame:
        system, levers = self.system_under(result.controller), result.controller.means(self.times)
        shares, totals = np.hsplit(result.states, [len(system.compartments)])
        return self.complete(
            tabulate(self, system, self.times, shares.clip(0), np.diff(totals, axis=0), levers),
            plan,
        )

    def solve_optimal(self, beside: CombinedPolicy | None = None) -> Solution:
        """The pulse that best trades harm against output, by Freitas's criterion."""
        grid, others = self.pulse_grid(beside), beside or NO_CONTAINMENT

        def under(start: float, length: float, rate: float) -> Policy:
            return joined(Schedule.pulse(start, length, rate) if rate else NO_CONTAINMENT, beside)

        free, notes = self.solve(others), []
        pulses = self.pulses(beside)
        if pulses is not None:
            best = pulses.loc[pulses["objective"].idxmin()]
            pulse = {name: float(best[name]) for name in ("start", "length", "rate")}
            solution = self.solve(under(**pulse))
            checks = (best, solution.summary), (pulses.iloc[0], free.summary)
        if pulses is None or not all(pulse_search.agrees(*pair) for pair in checks):
            baseline = self._harm_and_output(free.path, grid)

            def objective(*pulse: float) -> float:
                path = self.path_of(self.integrate(under(*pulse)))
                harm, output = self._harm_and_output(path, grid) / baseline - 1
                return self.pulse_criterion[1] * np.nan_to_num(harm) - output

            pulse = pulse_search.descend(grid, objective)
            if objective(*pulse.values()) >= 0:
                pulse = dict.fromkeys(pulse, 0.0)
            solution, notes = self.solve(under(**pulse)), [LOCAL_SEARCH]
        solution = replace(solution, warnings=(*solution.warnings, *notes))
        return solution.as_optimal(**{f"pulse_{name}": value for name, value in pulse.items()})

    def pulses(self, beside: CombinedPolicy | None = None) -> pd.DataFrame | None:
        """Every pulse of the grid with its objective, or None if fixed steps cannot follow them."""
        others = Controller(self, beside or NO_CONTAINMENT)
        system, grid = self.system_under(others), self.pulse_grid(beside)
        found = pulse_search.search(system, others, self.initial_share, grid, self.production)
        return None if found is None else pulse_search.with_objective(found, *self.pulse_criterion)

    def pulse_grid(self, beside: CombinedPolicy | None) -> PulseGrid:
        system = self.system_under(Controller(self, beside or NO_CONTAINMENT))
        return PulseGrid.fitted(system, self.start_state, self.time_unit, beside is not None)

    @property
    def pulse_criterion(self) -> tuple[str, float]:
        """The harm that the best pulse weighs against output, and its weight."""
        return "peak", 1.0

    def production(
        self, capital: Any, containment: Any, survivors: Any, days: float
    ) -> tuple[Any, Any]:
        """Capital after some time, and the mean output in it, for the search for the best pulse."""
        return capital, (1 - containment) ** LABOUR_SHARE

    def _harm_and_output(self, path: pd.DataFrame, grid: PulseGrid) -> Floats:
        summary, output = self.summarise(path), path.get("output")
        if not self.has_output:
            output = self.production(1.0, path[CONTAINMENT], 1.0, grid.period)[1]
        mean = np.average(output.to_numpy()[:-1], weights=np.diff(path.index))
        return np.array([summary[HARMS[self.pulse_criterion[0]]], mean])

    def complete(
        self, path: pd.DataFrame, plan: Solution | None = None, agents: int | None = None
    ) -> pd.DataFrame:
        """The path with its `derived_columns`."""
        times = path.index.to_numpy()
        derived = self.derived_columns(lambda name: path[name].to_numpy(), times, plan, agents)
        return path.assign(**derived) if derived else path

    def derived_columns(
        self, column: Columns, times: Floats, plan: Solution | None, agents: int | None
    ) -> dict[str, Floats]:
        """The columns that follow from the epidemic, such as output or the beds in use.

        A column's first axis is the time, and it may have a second for the run. Runs give their
        number of `agents`, and the solution whose `plan` they followed.
        """
        return {}

    def summarise(self, path: pd.DataFrame) -> dict[str, float]:
        prevalence = path["prevalence"]
        cases = np.nansum(
            path[[name for name in (*INFECTIONS, IMPORTED) if name in path]].to_numpy()
        )
        # A run's first cases are whole agents, and a user may have changed them.
        ill = self.system.infected & self.system.people
        start = [path[name].iloc[0] for name in self.system.compartments]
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

    def summarise_groups(self, column: Columns) -> dict[str, Floats]:
        return summarise_groups(self, self.system, self.times, column)

    def group_quantities(self) -> dict[str, Quantity]:
        """Beds and output are everyone's."""
        return OdeScenario.summary_quantities(self)

    @property
    def all_compartments(self) -> tuple[str, ...]:
        return _declaration_of(self).compartments

    @property
    def dead_compartments(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(_declaration_of(self).dead))

    @property
    def final_compartments(self) -> tuple[str, ...]:
        sources = {each.source for each in _declaration_of(self).transitions}
        return tuple(name for name in self.all_compartments if name not in sources)

    @property
    def seeded_compartments(self) -> tuple[str, ...]:
        return _declaration_of(self).seeded

    @property
    def infectious_compartments(self) -> tuple[str, ...]:
        return _declaration_of(self).roles.infectious

    @property
    def infected_compartments(self) -> tuple[str, ...]:
        return _declaration_of(self).roles.infected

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
    days: float = parameter(
        365.0, "number of days to simulate", gt=0, le=MAX_RECORDS, used_by="clock"
    )


@lru_cache(maxsize=32)
def _declaration_of(scenario: OdeScenario) -> Declaration:
    """A preset builds its declaration anew each time, which is too slow for every run."""
    return scenario.declaration


@lru_cache(maxsize=32)
def _system(scenario: OdeScenario) -> System:
    strata, declaration = strata_of(scenario), scenario.declaration
    weights = (tuple(map(tuple, rows)) for rows in strata.weights.swapaxes(0, 1).tolist())
    members = zip(strata.groups, strata.shares.tolist(), strata.scenarios, weights, strict=True)
    groups = tuple(
        GroupData(group.name, share, own.initial, rows) for group, share, own, rows in members
    )
    by_group = [own.rate_parameters for own in strata.scenarios]
    unused = declaration.unused([*by_group[0]])
    parameters: dict[str, float | Timetable] = {}
    for name in (name for name in by_group[0] if name not in unused):
        values = [x if isinstance(x := each[name], Timetable) else float(x) for each in by_group]
        if len(set(values)) == 1:
            parameters[name] = values[0]
        else:
            parameters |= dict(zip(strata.columns(name), values, strict=True))
    shares, horizon = scenario.channel_shares, scenario.horizon
    return system_of(Model(declaration, groups, tuple(parameters.items()), shares, horizon))
