"""Notes on runs with nobody infected, a state that the curves never reach."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from experiments.ensembles.ensemble import Ensemble
from meanfield.scenarios.base import Solution
from meanfield.scenarios.macro import MacroScenario
from meanfield.theory.extinction import MINOR_OUTBREAK

NOTICEABLE = 0.05
"""The part of a run's containment that may come with nobody infected, and go unmentioned."""


def lifting_notes(ensembles: Collection[Ensemble]) -> list[str]:
    lifting = [each for each in ensembles if each.solution.lifts]
    if any(each.runs for each in lifting):
        return [
            'With `lift = "when_clear"`, a run suspends its policy while nobody is infected. '
            "The curves keep to it throughout."
        ]
    if not any(lifting):
        return []
    return ["`lift` acts on agents alone. The curves keep to the policy throughout."]


def idle_notes(ensembles: Collection[Ensemble]) -> list[str]:
    """Where it matters that a policy does not lift."""
    kept = [each for each in ensembles if each.runs and each.solution.scenario.lift == "never"]
    kept = [each for each in kept if each.solution.policy.highest]
    if not (count := sum(map(_idle_runs, kept))):
        return []
    runs = sum(each.runs for each in kept)
    return [
        f"In {count:,} of {runs:,} runs with a policy, it went on with nobody infected, and "
        'its cost is counted. That is `lift = "never"`; "when_clear" suspends the policy then.'
    ]


def fading_note(ensemble: Ensemble) -> str:
    """On runs that lose their last case between waves, or under a lockdown."""
    if not ensemble.runs or ensemble.solution.scenario.has_random_discoveries:
        return ""
    # The limit of lasting venues can take seconds, so it is only asked to confirm.
    if not (_fades(ensemble, ensemble.solution) and _fades(ensemble, ensemble.limit)):
        return ""
    is_sample = ensemble.agents < ensemble.solution.scenario.population
    return (
        "Some runs lost their last case while the curve had over a tenth of its cases still to "
        "come, so means and differences can be far from the curve's."
        + (" That is rarer in the whole population: use more agents." if is_sample else "")
    )


def treatment_notes(ensembles: Collection[Ensemble]) -> list[str]:
    scenarios = (each.solution.scenario for each in ensembles if each.runs)
    macro = (each for each in scenarios if isinstance(each, MacroScenario))
    if not any(each.discovery == "random" and each.treatment_rate for each in macro):
        return []
    return [
        "The curve's welfare leaves out a gain that agents get, however many they are. In a run, "
        "a treatment cures every case from the week it is found. The papers' susceptibles do not "
        "expect it to last: their values count it only if it is found while they are ill."
    ]


def _fades(ensemble: Ensemble, curve: Solution | None) -> bool:
    cases = (curve or ensemble.solution).cases
    to_come = cases[::-1].cumsum()[::-1] > MINOR_OUTBREAK * cases.sum()
    faded = (_clear(ensemble)[:, :-1] & to_come).any(axis=1) & ~ensemble.summaries["extinct"]
    return bool(faded.sum() > ensemble.extinct_runs)  # those have a warning of their own


def _clear(ensemble: Ensemble) -> NDArray[np.bool_]:
    """By run and time."""
    infected = ensemble.solution.scenario.infected_compartments
    return np.all([ensemble.column(name) == 0 for name in infected], axis=0)


def _idle_runs(ensemble: Ensemble) -> int:
    solution, clear = ensemble.solution, _clear(ensemble)
    effort = ensemble.column("containment")[:, :-1] * np.diff(solution.path.index)
    idle = effort * (clear[:, :-1] & clear[:, 1:])
    return int(np.sum(idle.sum(axis=1) > NOTICEABLE * effort.sum(axis=1)))
