"""The branching process of a declared model, by Kolmogorov's backward equation."""

from __future__ import annotations

from functools import partial
from itertools import pairwise

import numpy as np
import scipy

from meanfield.compartments import threshold
from meanfield.compartments.compiled import compiled
from meanfield.compartments.inputs import ISOLATED, Levels
from meanfield.compartments.system import System
from meanfield.core.errors import SolverError
from meanfield.core.quantities import Floats
from meanfield.core.scipy_solvers import releasing
from meanfield.model.strata import strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import Solution
from meanfield.scenarios.compartmental import OdeScenario
from meanfield.solvers.ode.dynamics import Dynamics
from meanfield.solvers.ode.integration import adaptive
from meanfield.solvers.ode.steps import Stretch

HEALTHY_POINTS = 4001
FASTEST = 1e9
"""The cap on rates. One such as 1 / sqrt(I) is infinite for one case, whose chain never ends."""


def acts_between_imports(scenario: OdeScenario, policy: Policy) -> bool:
    """Return whether cases can be imported, and the policy acts while nobody is infected.

    Otherwise it does not matter that a policy lifts: it is in force whenever there is a case.
    """
    system = scenario.system_under(Controller(scenario, policy))
    infected = set(np.flatnonzero(system.infected).tolist())
    without_cases = [
        flow
        for flow, is_infection in zip(system.flows, system.is_infection, strict=True)
        if not is_infection and flow.source not in infected
    ]
    has_imports = any(flow.target in infected for flow in without_cases)
    return has_imports and any(flow.rate.names & set(system.inputs) for flow in without_cases)


def ode_generating_function(
    solution: Solution[OdeScenario], cases: int, agents: float, marks: Floats
) -> Floats:
    """For each mark s, the mean of s ** (people infected) over the runs that end with no case."""
    scenario = solution.scenario
    controller = Controller(scenario, solution.policy)
    system = scenario.system_under(controller)
    healthy = Dynamics(
        system, threshold.disease_free_start(system), partial(threshold.healthy_change, system)
    )
    times = np.linspace(0, system.horizon, HEALTHY_POINTS)
    disease_free = adaptive(healthy, times, controller, 1e-9)
    state_at = scipy.interpolate.make_interp_spline(times, disease_free.states, k=1)
    equation = _BackwardEquation(system, marks, *controller.isolation_classes())

    def change(time: float, packed: Floats, stretch: Stretch) -> Floats:
        return equation.change(stretch.inside(time), packed, state_at(time), stretch.levels)

    changes = {*disease_free.inputs, system.horizon}
    # At the horizon a chain has ended unless a person is infected. Vectors and water do not count.
    packed = np.tile(np.append(~system.people[system.infected], 0.0), equation.shape[:2]).ravel()
    bandwidth = equation.shape[1] * equation.shape[2] - 1
    for later, earlier in pairwise(sorted(changes, reverse=True)):
        stretch = Stretch(healthy, earlier, later, disease_free.inputs[earlier], 0.0)
        if later - earlier > 1e-6 * system.horizon:
            method = partial(scipy.integrate.LSODA, lband=bandwidth, uband=bandwidth)
        else:  # LSODA cannot start on the very short stretches between two close breakpoints.
            method = partial(scipy.integrate.RK45)
        slopes = partial(change, stretch=stretch)
        with releasing(method(slopes, later, packed, earlier, rtol=1e-9, atol=1e-12)) as solver:
            while solver.status == "running":
                solver.step()
            if solver.status == "failed":
                raise SolverError(f"The branching process cannot be solved at t = {solver.t:g}.")
            packed = solver.y

    ends, imported = np.hsplit(equation.classes @ packed.reshape(equation.shape), [-1])
    each = np.ones((len(marks), len(system.compartments)))
    each[:, system.infected] = ends.clip(0, 1)
    placed = cases / strata_of(scenario).initial_share * system.initial_state(0.0)
    found = np.prod(each**placed, axis=1) * np.exp(-agents * imported[:, 0])
    seeded = system.declaration.seeded
    for turn, name in enumerate(seeded):
        count = len(range(turn, cases, len(seeded)))
        cells = [system.cell(name, group) for group in range(len(system.shares))]
        found *= strata_of(scenario).expected_product(each[:, cells], count)
    return found


class _BackwardEquation:
    """The backward equation, with unknowns by mark and class of isolation.

    The unknowns are the extinction probability z for a case in each infected compartment, followed
    by the expected imported cases per person whose chains do not end. A case keeps its class, and a
    new case draws one.
    """

    def __init__(self, system: System, marks: Floats, thresholds: Floats, classes: Floats) -> None:
        self.system, infected = system, np.flatnonzero(system.infected)
        self.thresholds, self.classes = thresholds, classes
        self.shape = len(marks), len(classes), len(infected) + 1
        sources, targets = np.array([(flow.source, flow.target) for flow in system.flows]).T
        self.leaves = np.equal.outer(sources, infected)
        """By flow and compartment: whether the case itself moves, or else causes another."""
        self.enters = np.equal.outer(targets, infected)
        self.marks = np.where(system.infects_people, marks[:, None], 1.0)

    def change(self, time: float, packed: Floats, healthy: Floats, levels: Levels) -> Floats:
        system, ends = self.system, packed.reshape(self.shape)[..., :-1]
        # By mark and flow: z of whoever the flow has just moved. It is 1 for the uninfected.
        new_case = self.marks * (1 + (self.classes @ ends - 1) @ self.enters.T)
        slopes = np.empty(self.shape)
        for number, own in enumerate(ends.swapaxes(0, 1)):
            moved = self.marks * (1 + (own - 1) @ self.enters.T)
            inputs = self._for_class(levels, self.thresholds[number])
            rates = threshold.case_rates(system, time, healthy, inputs).clip(0, FASTEST)
            moving, causing = rates * self.leaves, rates * ~self.leaves
            slopes[:, number, :-1] = (
                own * rates.sum(axis=0) - moved @ moving - own * (new_case @ causing)
            )
        arriving = compiled(system).sizes(time, healthy * ~system.infected, levels)
        slopes[..., -1] = ((new_case - 1) @ arriving)[:, None]
        return slopes.ravel()

    def _for_class(self, levels: Levels, found_from: float) -> Levels:
        """Return the inputs for a case that is isolated once the level reaches `found_from`."""
        inputs = self.system.named(levels)
        for name in (name for name in inputs if name.startswith(ISOLATED)):
            inputs[name] = float(found_from <= inputs[name])
        return tuple(inputs.values())
