"""Scenarios, policies and the deterministic models."""

from meanfield.errors import InputError, ResultWarning, SolverError
from meanfield.groups.merging import merge_groups
from meanfield.loading import load_scenario
from meanfield.ode.custom import declare
from meanfield.ode.transitions import Infection, Transition
from meanfield.policies import Schedule, Trigger
from meanfield.scenario import Scenario
from meanfield.solution import Solution
from meanfield.solving import solve
from meanfield.theory.extinction import extinction_chance
from meanfield.theory.limits import household_limit
from meanfield.theory.noise import predicted_sd

__all__ = [
    "Infection",
    "InputError",
    "ResultWarning",
    "Scenario",
    "Schedule",
    "Solution",
    "SolverError",
    "Transition",
    "Trigger",
    "declare",
    "extinction_chance",
    "household_limit",
    "load_scenario",
    "merge_groups",
    "predicted_sd",
    "solve",
]
