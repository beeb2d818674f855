"""Agents in models as people write them. Each statistical test has a false-alarm rate of 0.1%."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from abm import simulate
from abm.arrays.continuous.model import FastCompartmentModel
from abm.arrays.continuous.state import ROSTER
from abm.rules.rate_bounds import Ceilings
from experiments import run
from meanfield import Infection, InputError, Transition, declare, extinction_chance, solve
from tests.support import ALPHA, mean_is, same_distributions, sir, solved, summaries

ENGINES = ["fast", "mesa"]


def vector_borne(**keys):
    flows = [
        Infection("S", "I", 0.3, by={"Iv": 1, "I": 0.2, "W": 0.5}),
        Infection("Sv", "Iv", 0.3),
        Transition("I", "R", 0.2),
        Transition("S", "I", 0.002),
        Transition(None, "Sv", 0.1),
        Transition(None, "W", "0.1 * I"),
        *(Transition(name, None, 0.2) for name in ("Sv", "Iv", "W")),
        Transition(None, "S", 0.01),
        Transition("R", "D", 0.02),
    ]
    return declare(
        "bites",
        compartments=["S", "I", "R", "D", "Sv", "Iv", "W"],
        transitions=flows,
        dead="D",
        not_people=["Sv", "Iv", "W"],
        **{"initial": {"Sv": 1.5, "R": 0.2, "D": 0.05}, "initial_share": 0.05, "days": 20} | keys,
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mixing", ["mixed", "structured"])
def test_runs_start_where_initial_says_and_count_people_alone(engine, mixing):
    solution = solved(vector_borne(mixing=mixing), 200)
    path = simulate(solution, 200, engine=engine)
    names = list(solution.scenario.declaration.compartments)
    assert path[names].iloc[0].tolist() == approx([0.7, 0.05, 0.2, 0.05, 1.5, 0, 0])
    assert path["prevalence"].equals(path["I"])
    assert sorted(path) == sorted(solution.path)
    summary = solution.scenario.summarise(path)
    assert summary["ever_infected"] == approx(path["I"].iloc[-1] + path["I_to_R"].sum())
    assert summary["deaths"] == approx(path["R_to_D"].sum())


@pytest.mark.slow
def test_the_engines_agree_on_vectors():
    """With 200 runs, a third of the vectors is nearly 7 standard errors away."""

    def sample(engine, seed, vectors=1.5):
        model = vector_borne(mixing="households", initial={"Sv": vectors, "R": 0.2}, days=10)
        return summaries(solved(model, 60), 60, 200, engine, seed).drop(columns="peak_time")

    mesa = sample("mesa", 1)
    assert same_distributions(mesa, sample("fast", 2))
    assert not same_distributions(mesa, sample("fast", 2, vectors=0.5))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("step(t - 3) * step(3.5 - t)", 0.5),
        ("50 * exp(-((t - 7.3) / 0.01) ** 2)", 0.5 * math.sqrt(math.pi)),
        ("0.1 * (1 + sin(3 * t))", 1 + (1 - math.cos(30)) / 30),
        ("doses", 0.7),
        ("doses * t / (S + I + R + V)", 0.7 * 4.5),
        ("step(t - 9 * (S + I + R + V))", 1),
    ],
)
def test_ceilings_are_worked_out(engine, rate, integral):
    schedule = {"doses": {0: 0, 4: 0.7, 5: 0}}
    model = sir(Transition("S", "V", rate), beta=0, more="V", parameters=schedule, days=10)
    solution = solved(model.replace(initial_share=0.02, record_every=10), 50)
    left = [simulate(solution, 50, run=k, engine=engine)["S"].iloc[-1] for k in range(60)]
    assert mean_is(left, 0.98 * math.exp(-integral))
    assert not mean_is(left, 0.98 * math.exp(-1.4 * integral))


def test_a_brief_pulse_does_not_raise_the_ceiling_all_year():
    ceilings = Ceilings(sir(Transition("S", "R", "50 * exp(-((t - 7.3) / 0.01) ** 2)")).system)
    highest = [
        ceilings.formulas[-1](ceilings.inputs(time) | {"containment": 0}) for time in (7.3, 8, 300)
    ]
    assert highest == approx([50, 0, 0])


def test_a_given_ceiling_follows_a_weight_that_changes():
    late = Infection("S", "I", 0.5, by={"I": "step(t - 3)"}, ceiling=0.5)
    ceilings = Ceilings(sir(late).system)
    assert [
        ceilings.formulas[-1](ceilings.inputs(time) | {"containment": 0}) for time in (3.0001, 99)
    ] == [
        0.5,
        0.5,
    ]


def test_agents_ask_for_a_ceiling_only_where_none_is_plain():
    rate = "0.01 * (1 + sin(t + I))"
    solution = solve(sir(Transition("S", "R", rate), days=5))
    with pytest.raises(InputError, match="need a `ceiling` for S_to_R"):
        simulate(solution, 1000)
    assert len(simulate(solve(sir(Transition("S", "R", rate, ceiling=0.02), days=5)), 1000)) == 6


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("rate", ["0.1 / S", "0.1 / S" + " + 0 * I" * 60])
def test_doses_run_out_of_people(engine, rate):
    solution = solved(sir(Transition("S", "V", rate), beta=0, more="V", days=30), 100)
    assert simulate(solution, 100, engine=engine)["V"].iloc[-1] == approx(0.8)


def test_those_who_can_be_infected_are_listed_where_doses_seek_them():
    """Trying seats at random would take a pass over everyone for each dose."""
    flows = (
        Transition("S", "V", "0.01 / S"),
        Transition("V", "S", 0.02),
        Transition(None, "S", 0.01),
    )
    model = FastCompartmentModel(
        solved(sir(*flows, more="V", days=40), 2000, mixing="structured"), 2000
    )
    path = model.run()
    state, rosters, sizes, _, places, seats, _ = model.people
    listed = rosters[(roster := model.law.states[0, ROSTER]), : sizes[roster]]
    assert path["S_to_I"].sum() > 0.1
    assert sorted(listed) == np.flatnonzero(state[: seats.sum()] == 0).tolist()
    assert places[listed].tolist() == list(range(len(listed)))


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        sir(Transition("S", "V", 0.004), more="V", days=1500, record_every=10),
        sir(Transition("S", "I", "2e-4 * step(t - 20) * step(21 - t)"), days=400, record_every=10),
    ],
    ids=["vaccination", "imports"],
)
def test_runs_die_out_as_often_as_predicted(model):
    ensemble = run(model, agents=5000, initial_share=1 / 5000, runs=500, jobs=1).ensemble
    chance = extinction_chance(ensemble.solution, 1, 5000)
    assert stats.binomtest(ensemble.extinct_runs, 500, chance).pvalue > ALPHA
    assert stats.binomtest(ensemble.extinct_runs, 500, 1.6 * chance).pvalue < ALPHA


@pytest.mark.parametrize("engine", ENGINES)
def test_absurd_work_is_refused_at_once(engine):
    with pytest.raises(InputError, match=r"about 6e\+12 events.*S_to_I"):
        run("sir", beta=1e9, engine=engine, jobs=1)
