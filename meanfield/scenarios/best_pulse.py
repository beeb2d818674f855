"""The planner of a compartmental model: the pulse that best trades harm against output."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from meanfield.core.columns import CONTAINMENT
from meanfield.core.quantities import Floats, Numbers
from meanfield.model.specification import economy_of
from meanfield.model.strata import strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.policies import CombinedPolicy, Policy, joined
from meanfield.policy.rules import NO_CONTAINMENT, Schedule
from meanfield.scenarios.base import Solution
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.solvers.ode import pulse_search
from meanfield.solvers.ode.pulse_search import PulseGrid

LABOUR_SHARE = 0.65
HARMS = {"infections": "ever_infected", "deaths": "deaths", "peak": "peak_infected"}
LOCAL_SEARCH = (
    "This model changes too briefly for the search of every pulse. This is the best pulse that a "
    "local search found, so a better one may exist."
)


class PulsePlanner:
    """Finds the best pulse of containment by Freitas's criterion, `beside` other interventions.

    The criterion is `weight` times the relative change in the `harm`, less that in output.
    """

    harm, weight = "peak", 1.0

    def __init__(self, scenario: OdeScenario, beside: CombinedPolicy | None = None) -> None:
        self.scenario, self._beside = scenario, beside
        self._others = Controller(scenario, beside or NO_CONTAINMENT)
        self._system = scenario.system_under(self._others)

    def grid(self) -> PulseGrid:
        """Return the pulses from which the planner chooses."""
        start, unit = self.scenario.start_state, self.scenario.time_unit
        return PulseGrid.fitted(self._system, start, unit, self._beside is not None)

    def production(
        self, capital: Numbers, containment: Numbers, survivors: Numbers, days: float
    ) -> tuple[Numbers, Numbers]:
        """Return capital after `days`, and the mean output in that time."""
        return capital, (1 - containment) ** LABOUR_SHARE

    def pulses(self) -> pd.DataFrame | None:
        """Return every pulse with its objective, or None if fixed steps cannot follow the model."""
        share = strata_of(self.scenario).initial_shares
        found = pulse_search.search(self._system, self._others, share, self.grid(), self.production)
        return None if found is None else pulse_search.with_objective(found, self.harm, self.weight)

    def best(self) -> Solution:
        pulses = self.pulses()
        no_pulse = self.scenario.solve(self._beside or NO_CONTAINMENT)
        if pulses is not None:
            row = pulses.loc[pulses["objective"].idxmin()]
            pulse = {name: float(row[name]) for name in ("start", "length", "rate")}
            solution = self.scenario.solve(self._policy(**pulse))
            checks = (row, solution.summary), (pulses.iloc[0], no_pulse.summary)
        if pulses is None or not all(pulse_search.agrees(*pair) for pair in checks):
            pulse = self._local_search(no_pulse.path)
            solution = self.scenario.solve(self._policy(**pulse))
            solution = replace(solution, warnings=(*solution.warnings, LOCAL_SEARCH))
        return solution.as_optimal(**{f"pulse_{name}": value for name, value in pulse.items()})

    def _local_search(self, no_pulse: pd.DataFrame) -> dict[str, float]:
        baseline = self._harm_and_output(no_pulse)

        def objective(*pulse: float) -> float:
            path = self.scenario.path_of(self.scenario.integrate(self._policy(*pulse)))
            harm, output = self._harm_and_output(path) / baseline - 1
            return self.weight * np.nan_to_num(harm) - output

        pulse = pulse_search.descend(self.grid(), objective)
        return pulse if objective(*pulse.values()) < 0 else dict.fromkeys(pulse, 0.0)

    def _policy(self, start: float, length: float, rate: float) -> Policy:
        return joined(Schedule.pulse(start, length, rate) if rate else NO_CONTAINMENT, self._beside)

    def _harm_and_output(self, path: pd.DataFrame) -> Floats:
        if economy_of(self.scenario).has_output:
            output = path["output"]
        else:
            output = (1 - path[CONTAINMENT]) ** LABOUR_SHARE
        mean = np.average(output.to_numpy()[:-1], weights=np.diff(path.index))
        return np.array([self.scenario.summarise(path)[HARMS[self.harm]], mean])
