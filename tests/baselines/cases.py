"""The results that the baselines hold, each as a function that returns a table.

Only public names are used, so that moving or renaming code never means editing a case.
"""

from functools import cache, partial

import pandas as pd

from abm import simulate
from meanfield import (
    Infection,
    Transition,
    declare,
    extinction_chance,
    household_limit,
    load_scenario,
    predicted_sd,
    solve,
)

MACRO_PRESETS = ["us", "us-basic", "us-groups", "roraima", "sp", "am", "ce", "rj", "pe", "br"]
ODE_PRESETS = ["sir", "sir-vital", "sair", "sair-spending", "seir-icu", "seirs-solow"]
ECONOMY_PRESETS = ["hidden-infection"]
PLACE_PRESETS = ["us-places"]
MIXINGS = ["mixed", "households", "structured"]

SEIRD = declare(
    "seird",
    compartments=["S", "E", "I", "R", "D"],
    dead=["D"],
    parameters={"beta": 0.6, "fatality": 0.01},
    transitions=[
        Infection("S", "E", "beta", by={"E": 0.2, "I": 1}),
        Transition("E", "I", 0.5),
        Transition("I", "R", 0.2),
        Transition("I", "D", "fatality * (1 + 5 * I)"),
    ],
    groups=[
        {"name": "young", "share": 0.7, "exposure_work": 1.5},
        {"name": "old", "share": 0.3, "fatality": 0.05},
    ],
    contacts={"home": [[4, 1], [2, 3]]},
    population=100_000,
    initial_share=0.02,
    days=50,
)
DENGUE = declare(
    "dengue",
    compartments=["S", "I", "R", "Sv", "Iv"],
    not_people=["Sv", "Iv"],
    initial={"Sv": 2},
    transitions=[
        Infection("S", "I", "0.2 * (1 + 0.5 * cos(2 * pi * t / 30))", by="Iv"),
        Infection("Sv", "Iv", 0.15, by="I"),
        Transition("S", "I", 1e-3, name="imports"),
        Transition("I", "R", 0.1),
        Transition(None, "Sv", 0.2),
        Transition("Sv", None, 0.1),
        Transition("Iv", None, 0.1),
    ],
    initial_share=0.02,
    days=40,
)
SHORT = {"initial_share": 0.02, "weeks": 30}
SCENARIOS = {
    "short us": partial(load_scenario, "us", **SHORT),
    "short us-groups": partial(load_scenario, "us-groups", closure_cost=0.2, **SHORT),
    "short sir": partial(load_scenario, "sir", initial_share=0.02, days=40),
    "short sir-vital": partial(load_scenario, "sir-vital", initial_share=0.02, days=40),
    "seird": lambda: SEIRD,
    "dengue": lambda: DENGUE,
}

SHARED_POLICIES = [
    "pulse:5,10,0.5",
    "trigger:0.04,0.03,0.6",
    "knots:0:0.1,10:0.6,25:0",
    "0.1 + containment.old=0.6",
    "close.work=0.7 + close.community=pulse:3,8,0.4",
    "isolate=0.5",
]
POLICIES = {
    "short us-groups": [
        *SHARED_POLICIES,
        "0.4 + transfer=1",
        "doses_a_week=1e7 + efficacy=0.9 + priority=old",
    ],
    "seird": [
        *SHARED_POLICIES,
        "doses_a_day=2000 + efficacy=0.9 + priority=old",
        "doses_a_day=2000 + repeat=true",
    ],
}
SETTINGS = [
    ("short us", {"behaviour": "planned"}),
    ("short us", {"behaviour": "unaware"}),
    ("short us", {"discovery": "random", "vaccine_rate": 0.1, "treatment_rate": 0.05}),
    ("short us", {"transmission": "0:0.6,10:1.6"}),  # high chances take another kernel
    ("short us", {"initial.R": 0.2}),
    ("short sir", {"beta": "0:0.5,10:0.2"}),
    ("short sir", {"beta": 0.05, "gamma": 0.5, "lift": "when_clear"}),
]


@cache
def _solved(name, policy="none", **keys):
    scenario = SCENARIOS[name]() if name in SCENARIOS else name
    return solve(scenario, policy, **keys)


def _with_summary(solution):
    return solution.path.assign(**{f"summary: {key}": x for key, x in solution.summary.items()})


def _deterministic(name, policy="none", **keys):
    return _with_summary(_solved(name, policy, **keys))


def _run(name, policy, engine, agents=None, **keys):
    agents = agents or (300 if engine == "mesa" else 6000)
    return simulate(_solved(name, policy, **keys), agents, seed=1, run=2, engine=engine)


def _household_limit(name):
    return _with_summary(household_limit(_solved(name, "0.2", mixing="households")))


def _predicted_sd(name):
    return predicted_sd(_solved(name, "0.2"), 10_000)


def _extinction(name):
    return pd.DataFrame({"chance": [extinction_chance(_solved(name, "0.2"), 2)]})


def _case(function, *arguments, **keys):
    words = [*arguments, *(f"{key}={value}" for key, value in keys.items())]
    return ", ".join(words), partial(function, *arguments, **keys)


def deterministic_cases():
    for preset in (*MACRO_PRESETS, *ODE_PRESETS):
        yield _case(_deterministic, preset, "none")
    for preset in ("us", "roraima", *ODE_PRESETS):
        yield _case(_deterministic, preset, "0.2")
    for preset in PLACE_PRESETS:
        yield _case(_deterministic, preset, "containment.city=0.2 + close.travel=0.5", weeks=60)
    for preset in ECONOMY_PRESETS:
        yield _case(_deterministic, preset, "0.2 + test=0.1", wane=0.01)
    for name, policies in POLICIES.items():
        for policy in policies:
            yield _case(_deterministic, name, policy)
    for name, keys in SETTINGS:
        yield _case(_deterministic, name, "0.2", **keys)
    for method in ("midpoint", "rk4"):
        yield _case(_deterministic, "seir-icu", "none", method=method)
    yield _case(_deterministic, "dengue", "none")
    for name in ("short us", "short sir", "seird"):
        yield f"{name}, household limit", partial(_household_limit, name)
        yield f"{name}, predicted sd", partial(_predicted_sd, name)
        yield f"{name}, extinction", partial(_extinction, name)


def optimal_cases():
    for name in ("us", "us-basic", "roraima", "sir", "seir-icu", "seirs-solow", "sair-spending"):
        yield _case(_deterministic, name, "optimal")
    yield _case(_deterministic, "short us-groups", "targeted")
    yield _case(_deterministic, "short us-groups", "optimal + close.work=0.3")


def run_cases():
    # Most presets have too few first cases for so many agents, so these runs begin on the
    # deterministic path.
    for preset in (*MACRO_PRESETS, *ODE_PRESETS):
        for engine in ("fast", "counts"):
            yield _case(_run, preset, "none", engine)
    for engine in ("fast", "counts", "mesa"):
        yield _case(_run, "hidden-infection", "0.2 + test=0.1", engine, wane=0.01, days=60)
    for name in ("short us", "short sir", "short sir-vital", "dengue", *POLICIES):
        for mixing in MIXINGS:
            for engine in ("fast", "mesa"):
                yield _case(_run, name, "0.2", engine, mixing=mixing)
    for name, policies in POLICIES.items():
        for policy in policies:
            for engine in ("fast", "mesa", "counts"):
                if not (engine == "counts" and "isolate" in policy):
                    yield _case(_run, name, policy, engine)
        for engine in ("fast", "mesa"):
            yield _case(_run, name, "isolate=0.5 + quarantine=0.8", engine, mixing="structured")
    for name, keys in SETTINGS:
        for engine in ("fast", "mesa", "counts"):
            yield _case(_run, name, "0.2", engine, **keys)
    for name in ("short sir", "short sir-vital", "seird", "dengue"):
        yield _case(_run, name, "trigger:0.04,0.03,0.6", "counts:0.3")
    yield _case(_run, "dengue", "none", "counts")
    yield _case(_run, "seir-icu", "none", "mesa")
    # Large populations draw their events in batches, and look ahead in their rosters.
    for mixing in MIXINGS:
        yield _case(_run, "short sir", "pulse:5,10,0.5", "fast", agents=400_000, mixing=mixing)
    yield _case(_run, "short sir", "pulse:5,10,0.5", "counts", agents=400_000)
    yield _case(_run, "short us", "0.2", "fast", agents=400_000, mixing="structured")


CASES = {
    "deterministic": dict(deterministic_cases()),
    "optimal": dict(optimal_cases()),
    "runs": dict(run_cases()),
}
