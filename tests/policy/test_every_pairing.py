"""Each kind of model, under each kind of policy, on each engine, follows the deterministic model.

The bounds are over six standard deviations of stochastic variation wide, so the false-alarm rate of
all cases together is below 0.1%. Each case also shows that the path with no policy breaks them.
"""

from functools import cache

import numpy as np
import pytest

from abm import simulate
from meanfield import Infection, Transition, declare, solve

GROUPS = {
    "groups": [{"name": "a", "share": 0.7}, {"name": "b", "share": 0.3, "beta": 0.6}],
    "contacts": [[3, 1], [2, 1]],
}
VECTORS = [
    Infection("S", "E", 0.05, by="Iv"),
    Infection("Sv", "Iv", 0.15, by="I"),
    Transition(None, "Sv", 0.2),
    Transition("Sv", None, 0.1),
    Transition("Iv", None, 0.1),
]
TURNOVER = [
    Transition("R", "S", 0.02),
    Transition(None, "S", 0.005),
    *(Transition(name, None, 0.005) for name in "SEIR"),
]
MODELS = {
    "plain": ([], {}),
    "groups": ([], GROUPS),
    "vectors": (VECTORS, {}),
    "vectors and groups": (VECTORS, GROUPS),
    "births, waning and groups": (TURNOVER, GROUPS),
}
POLICIES = [
    "isolate=0:0.3,8:0.8",
    "masks=tiers:ever_infected:0.04:1,delay=2 + isolate=0.4",
    "trigger:0.03,0.001,0.5 + close.work=1",
    "doses_a_day=20000 + repeat=true + isolate=0.2",
]
TOLERANCE = 0.02
"""In shares of everyone. Among 400,000 agents, no compartment has an SD above 0.003."""


@cache
def solved(model, policy):
    more, keys = MODELS[model]
    if more is VECTORS:
        keys = keys | {"not_people": ["Sv", "Iv"], "initial": {"Sv": 2}}
    scenario = declare(
        model,
        compartments=[*"SEIRD", *keys.get("not_people", ())],
        dead=["D"],
        levers=["masks"],
        parameters={"beta": 0.5},
        transitions=[
            Infection("S", "E", "beta * (1 - masks / 2)"),
            Transition("E", "I", 0.5),
            Transition("I", "R", 0.19),
            Transition("I", "D", 0.01),
            *more,
        ],
        initial_share=0.02,
        days=20,
        **keys,
    )
    return solve(scenario, policy)


def largest_gap(path, solution):
    columns = [*solution.scenario.system.compartments]
    return np.abs(path[columns] - solution.path[columns]).max(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "counts", "counts:0.005"])
@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize("model", MODELS)
def test_many_agents_follow_the_deterministic_model(model, policy, engine):
    solution = solved(model, policy)
    path = simulate(solution, 400_000, engine=engine)
    assert largest_gap(path, solution) < TOLERANCE < largest_gap(path, solved(model, "none"))
