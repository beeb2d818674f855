"""From a declared model and a policy to a solution, with its error measured and its caveats."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from meanfield.compartments import threshold
from meanfield.compartments.evaluators import NARROW
from meanfield.core.quantities import Floats
from meanfield.model.strata import strata_of
from meanfield.policy.controller import Controller
from meanfield.policy.policies import Policy
from meanfield.scenarios.base import NOT_CONVERGED, Solution
from meanfield.scenarios.path_warnings import trough_warnings, unfinished_warnings
from meanfield.solvers.ode import fixed_steps
from meanfield.solvers.ode.dynamics import Integration
from meanfield.solvers.ode.integration import adaptive
from meanfield.solvers.ode.mean_field import Curve

if TYPE_CHECKING:
    from meanfield.scenarios.compartmental import OdeScenario

LOOSE, TIGHT, TIGHTEST = 1e-8, 1e-10, 1e-12
MAX_RESIDUAL = {"adaptive": 1e-4, "midpoint": 1e-2, "rk4": 1e-2}
"""Whoever asks for a textbook method expects its error, but not another epidemic."""


def solution(scenario: OdeScenario, policy: Policy) -> Solution:
    result, errors = _checked(scenario, policy)
    path = scenario.path_of(result)
    summary = scenario.summarise(path)
    if scenario.continuous_peak:
        summary["peak_infected"], summary["peak_time"] = result.peak
    failure = _failure(scenario, errors)
    details, about_r0 = _r0(scenario)
    warnings = *failure, *_about_the_path(scenario, path), *about_r0, *_about_keys(scenario)
    status = NOT_CONVERGED if failure else "converged"
    return Solution(scenario, policy, path, summary, status, float(errors.max()), details, warnings)


def integrate(scenario: OdeScenario, policy: Policy, times: Floats) -> Integration:
    if scenario.method == "adaptive":
        return _adaptive(scenario, policy, times, TIGHT)
    stepper = fixed_steps.midpoint if scenario.method == "midpoint" else fixed_steps.rk4
    substeps = math.ceil(scenario.record_every / (scenario.step or scenario.record_every) - 1e-9)
    curve = Curve(
        scenario.system_under(controller := Controller(scenario, policy)), scenario.start_state
    )
    return fixed_steps.fixed_steps(stepper, substeps, curve, times, controller)


def _adaptive(
    scenario: OdeScenario, policy: Policy, times: Floats, tolerance: float, width: float = NARROW
) -> Integration:
    curve = Curve(
        scenario.system_under(controller := Controller(scenario, policy)), scenario.start_state
    )
    return adaptive(curve, times, controller, tolerance, width)


def _checked(scenario: OdeScenario, policy: Policy) -> tuple[Integration, Floats]:
    """A solution, and at each time its distance from another, whose error is the larger.

    The other has a looser tolerance and wider switches. For fixed steps it is the adaptive one.
    """
    times = scenario.times
    result = integrate(scenario, policy, times)
    errors = _distances(result, _adaptive(scenario, policy, times, LOOSE, 2 * result.width))
    if scenario.method == "adaptive" and errors.max() > 1e-5 and result.width < 1e-6:
        # Over many waves, the loose solution alone may be what strays.
        check, result = result, _adaptive(scenario, policy, times, TIGHTEST, result.width / 2)
        errors = _distances(result, check)
    return result, errors


def _distances(result: Integration, check: Integration) -> Floats:
    sizes = np.maximum(np.abs(result.states), 1)
    return (np.abs(check.states - result.states) / sizes).max(axis=1)


def _failure(scenario: OdeScenario, errors: Floats) -> tuple[str, ...]:
    if not (wrong := errors > MAX_RESIDUAL[scenario.method]).any():
        return ()
    cause = (
        "The model magnifies the least error, or swings around a switch: smooth that, or shorten "
        "the horizon."
        if scenario.method == "adaptive"
        else 'Lower `step`, or set method = "adaptive".'
    )
    return (
        f"NOT CONVERGED: a second solution differs by up to {errors.max():.2g} of the population. "
        f"Do not rely on the path from t = {scenario.times[wrong.argmax()]:g}, or on the summary. "
        f"{cause}",
    )


def _about_the_path(scenario: OdeScenario, path: pd.DataFrame) -> Iterator[str]:
    yield from unfinished_warnings(path, f"{scenario.time_unit}s")
    strains = scenario.declaration.roles.strains
    for strain in strains:
        where = f" in {', '.join(strain[:3])}" if len(strains) > 1 else ""
        if found := trough_warnings(path[list(strain)].sum(axis=1), scenario.population, where):
            yield from found
            break


def _r0(scenario: OdeScenario) -> tuple[dict[str, float], tuple[str, ...]]:
    system = scenario.system
    at_start = threshold.reproduction_number(system, threshold.healthy_start(system))
    details, reasons = {"r0": at_start}, []
    if threshold.drifts(system):
        settled = threshold.reproduction_number(system, threshold.settled_state(system))
        if scenario.r0_when_settled:
            details = {"r0": settled}
        elif not math.isclose(settled, at_start, rel_tol=1e-6):
            details["r0_settled"] = settled
            reasons.append(
                "the population changes even with no infection, and where it would settle R0 is "
                f"{settled:.4g}"
            )
        else:
            reasons.append("the population changes even with no infection")
    if system.follows_clock:
        reasons.append("rates change with time")
    if _placed(scenario):
        reasons.append("people are where `initial` puts them")
    note = f"R0 = {details['r0']:.4g} is the value at the start: {'; '.join(reasons)}."
    return details, (note,) if reasons else ()


def _placed(scenario: OdeScenario) -> list[str]:
    """The compartments in which `initial` puts people."""
    shares = (pair for each in strata_of(scenario).scenarios for pair in each.initial.items())
    return sorted({name for name, share in shares if share} - {*scenario.not_people})


def _about_keys(scenario: OdeScenario) -> Iterator[str]:
    if scenario.step and scenario.method == "adaptive":
        yield "`step` is not used by the adaptive method."
    if uncounted := [name for name in _placed(scenario) if name in scenario.infected_compartments]:
        yield (
            f"Those whom `initial` puts in {', '.join(uncounted)} are not counted in "
            "`ever_infected`. The first cases are `initial_share`."
        )
