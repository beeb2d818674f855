"""Agents for declared models. Each statistical test has a false-alarm rate of 0.1%."""

from collections import defaultdict
from functools import cache

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm import CompartmentModel, simulate
from abm.arrays.continuous.model import FastCompartmentModel
from abm.arrays.continuous.programs import evaluate, translate
from abm.arrays.continuous.state import ROSTER, Law
from experiments import run
from meanfield import Infection, InputError, Transition, declare, household_limit, solve
from meanfield.core.columns import INFECTIONS
from meanfield.core.formulas import Formula
from tests.support import follows, mean_is, same_distributions, sir, solved, summaries

ENGINES = ["fast", "mesa"]
MIXINGS = ["mixed", "households", "structured"]
PRESETS = ["sir", "sir-vital", "sair", "sair-spending", "seir-icu", "seirs-solow"]


def exact_final_sizes(homes, size, r0, at_home):
    """From the master equation's jump chain over each home's (susceptible, infected)."""
    people = homes * size

    @cache
    def outcomes(state):
        infected = sum(i for _, i in state)
        if not infected:
            return np.eye(people + 1)[people - sum(s for s, _ in state)]
        rates = defaultdict(float)
        for home, (s, i) in enumerate(state):
            others = state[:home] + state[home + 1 :]
            force = r0 * ((1 - at_home) * infected / (people - 1) + at_home * i / (size - 1))
            for after, rate in (((s - 1, i + 1), s * force), ((s, i - 1), i)):
                if rate:
                    rates[tuple(sorted((*others, after)))] += rate
        return sum(rate * outcomes(after) for after, rate in rates.items()) / sum(rates.values())

    return outcomes(((size - 1, 1), *[(size, 0)] * (homes - 1)))


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("mixing", "homes", "runs"),
    [
        ("households", 3, 1000),
        pytest.param("households", 3, 8000, marks=pytest.mark.validation),
        pytest.param("mixed", 4, 8000, marks=pytest.mark.validation),
    ],
)
def test_final_sizes_follow_the_master_equation(engine, mixing, homes, runs):
    people = 4 * homes
    keys = {"beta": 2, "gamma": 1, "days": 60, "record_every": 60, "home_fraction": 0.9}
    solution = solved(
        "sir",
        people,
        mixing=mixing,
        household_size=4,
        venue_sizes="even",
        initial_share=1 / people,
        **keys,
    )
    sizes = (
        (people * summaries(solution, people, runs, engine)["ever_infected"]).round().astype(int)
    )
    counts = np.bincount(sizes, minlength=people + 1)
    at_home = 0.6 * (mixing == "households")
    assert follows(counts, exact_final_sizes(homes, 4, 2.0, at_home))
    assert not follows(counts, exact_final_sizes(homes, 4, 2.0, 0.6 - at_home))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mixing", "runs"),
    [
        ("mixed", 120),
        ("structured", 120),
        *(pytest.param(each, 800, marks=pytest.mark.validation) for each in MIXINGS),
    ],
)
def test_the_engines_agree_in_distribution(mixing, runs):
    """With births, deaths, a trigger, and people who stay away from work and shops."""

    def sample(engine, seed, beta=0.5):
        keys = {
            "on_site_share": 0.6,
            "shopper_share": 0.5,
            "shop_size": 5,
            "workplace_size": 3,
            "days": 30,
        }
        keys |= {
            "birth_rate": 0.04,
            "death_rate": 0.02,
            "disease_death_rate": 0.03,
            "record_every": 2,
        }
        solution = solved("sair", 80, "trigger:0.35,0.3,0.4", mixing=mixing, beta=beta, **keys)
        return summaries(solution, 80, runs, engine, seed)

    mesa = sample("mesa", 1)
    assert same_distributions(mesa, sample("fast", 2))
    assert not same_distributions(mesa, sample("fast", 2, beta=0.35))


def with_transitions(*transitions):
    """Nobody infects anybody, so each person's fate has a closed form."""
    inert = Infection("X", "I", 0, by="I")
    return declare(
        "linear",
        compartments=["S", "I", "X", "R"],
        parameters={},
        transitions=[inert, *transitions],
        days=2,
        record_every=2,
        initial_share=0.5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("rate", "ceiling", "policy", "integral"),
    [
        ("1 + sin(3 * t)", 2, "none", 2 + (1 - np.cos(6)) / 3),
        ("t", 2, "none", 2),
        ("2 * containment", None, "pulse:0.3,0.9,0.5", 0.9),
    ],
)
def test_rates_that_change_within_a_step_have_no_bias(engine, rate, ceiling, policy, integral):
    solution = solved(with_transitions(Transition("S", "R", rate, ceiling=ceiling)), 200, policy)
    left = [simulate(solution, 200, run=k, engine=engine)["S"].iloc[-1] for k in range(60)]
    assert mean_is(left, 0.5 * np.exp(-integral))
    assert not mean_is(left, 0.5 * np.exp(-1.25 * integral))


@pytest.mark.parametrize("engine", ENGINES)
def test_a_rate_that_follows_the_state_stops_at_once(engine):
    solution = solved(with_transitions(Transition("S", "R", "50 * step(0.1025 - R)")), 200)
    assert 200 * simulate(solution, 200, engine=engine)["R"].iloc[-1] == approx(21)


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mixing", ["mixed", "structured"])
def test_a_population_can_outgrow_its_seats(engine, mixing):
    model = with_transitions(Transition(None, "R", 2), Transition("R", None, 0.5)).replace(
        mixing=mixing
    )
    solution = solved(model, 50)
    born = [simulate(solution, 50, run=k, engine=engine)["R"].iloc[-1] for k in range(60)]
    assert mean_is(born, 4 * (1 - np.exp(-1)))
    assert not mean_is(born, 4 * (1 - np.exp(-1)) * 0.9)


@pytest.mark.parametrize("engine", ENGINES)
def test_a_rate_that_turns_negative_in_a_run_is_refused(engine):
    solution = solved(with_transitions(Transition("S", "R", "50 * (0.1025 - R)")), 200)
    with pytest.raises(InputError, match="S_to_R is negative"):
        simulate(solution, 200, engine=engine)


@pytest.mark.parametrize(
    "text",
    [
        "beta - gamma * -I / 2 ** S",
        "min(S, I) + max(t, containment)",
        "exp(I) * log(S) + sqrt(R)",
        "sin(pi * t) - cos(t) + logistic(I) + step(I - S) + step(S)",
    ],
)
def test_programs_compute_their_formulas(text):
    formula = Formula.parse(text).given({"beta": 0.6, "gamma": 0.1})
    programs = translate([formula], {"S": 0, "I": 1, "R": 2}, ["containment"])
    stack = np.empty(programs.shape[1])
    value = evaluate(programs, 0, np.array([5, 3, 2]), 10, 0.7, np.array([0.2]), stack)
    assert value == approx(formula({"S": 0.5, "I": 0.3, "R": 0.2, "t": 0.7, "containment": 0.2}))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("preset", PRESETS)
def test_people_balance_in_every_step(engine, preset):
    solution = solved(preset, 300, mixing="structured")
    path, system = simulate(solution, 300, engine=engine), solution.scenario.system
    steps, changes = path.iloc[:-1], path[list(system.compartments)].diff().iloc[1:]
    assert steps[list(INFECTIONS)].sum(axis=1).to_numpy() == approx(
        steps[system.flows[0].label].to_numpy()
    )
    if preset in ("sir", "seir-icu", "seirs-solow"):
        flows = steps[[flow.label for flow in system.flows]].to_numpy()
        assert changes.to_numpy() == approx(flows @ system.stoichiometry.T, abs=1e-12)
    else:
        assert changes.sum(axis=1).to_numpy() == approx(
            (steps["births"] - steps["departures"]).to_numpy(), abs=1e-12
        )
    assert list(path.columns.sort_values()) == sorted(solution.path.columns)


def test_the_arrays_hold_the_people_who_are_counted():
    model = FastCompartmentModel(solved("sair", 2000, mixing="structured", days=40), 2000)
    model.run()
    state, rosters, sizes, counts, _, seats, _ = model.people
    assert np.bincount(state[: seats.sum()])[:4].tolist() == counts[:4].tolist()
    for compartment in (1, 2, 3):
        roster = model.law.states[compartment, ROSTER]
        assert (
            sorted(rosters[roster, : sizes[roster]])
            == np.flatnonzero(state == compartment).tolist()
        )


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mixing", MIXINGS)
def test_paired_runs_are_identical_until_a_pulse_starts(engine, mixing):
    free, pulsed = (
        simulate(solved("sir", 500, policy, mixing=mixing), 500, engine=engine)
        for policy in ("none", "pulse:6.1,10,0.8")
    )
    assert free.loc[:5.75].equals(pulsed.loc[:5.75])
    assert free["I"].loc[10] > pulsed["I"].loc[10]


def test_patients_take_and_free_whole_beds():
    solution = solved("seir-icu", 2000, beds_per_100k=400, icu_share=0.2, days=120)
    model, occupied = CompartmentModel(solution, 2000), [0]
    while model.running:
        model.step()
        occupied.append(len({patient for patient, _ in model.hospital.patients}))
    path = model.path()
    assert 2000 * path["beds_in_use"].to_numpy() == approx(occupied)
    arrivals = (2000 * path["critical"].dropna()).round().to_numpy()
    assert model.hospital.admissions == solution.scenario.ward.admit(arrivals, 8).tolist()
    for each in (path, simulate(solution, 2000)):
        assert 2000 * each["beds_in_use"].max() == approx(8)
        assert each["turned_away"].iloc[-1] > 0


@pytest.mark.slow
def test_households_reach_their_own_limit_with_births_and_deaths():
    solution = solved(
        "sir-vital", 100_000, mixing="households", household_size=2.5, initial_share=0.02, days=100
    )
    attack = summaries(solution, 100_000, 30)["ever_infected"]
    assert mean_is(attack, household_limit(solution).summary["ever_infected"])
    assert not mean_is(attack, solution.summary["ever_infected"])


@pytest.mark.validation
@pytest.mark.parametrize(
    ("preset", "policy"),
    [
        *((preset, "none") for preset in PRESETS),
        ("sair-spending", "optimal"),
        ("seirs-solow", "optimal"),
        ("seir-icu", "trigger:0.04,0.02,0.5"),
    ],
)
def test_a_million_agents_agree_with_the_ode(preset, policy):
    """The O(1/N) bias comes from jitter in timing, of about 1/cases of the peak in prevalence."""
    ensemble = run(preset, policy, agents=10**6, initial_share=0.001, runs=30).ensemble
    curve = ensemble.solution.path
    rows = np.flatnonzero(curve["prevalence"] > 0.1 * curve["prevalence"].max())
    rows = rows[rows > 0][:: len(rows) // 10]
    for column in ("S", "prevalence"):
        expected, values = curve[column].to_numpy()[rows], ensemble.column(column)[:, rows]
        bias = np.ptp(curve[column]) / 1000
        assert mean_is(values, expected, allowance=bias, comparisons=2)
        assert not mean_is(values, 1.03 * expected, allowance=bias, comparisons=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mixing", "policy"), [("mixed", "trigger:0.1,0.05,0.4"), ("structured", "pulse:7,9,0.5")]
)
def test_events_in_bulk_have_the_law_of_single_ones(mixing, policy, monkeypatch):
    """With waning, doses and departures, so that each kind of state and flow takes part. The
    wrong model leaves out the waning."""
    flows = Transition("S", "R", 0.01), Transition("R", None, 0.01)
    keys = {"days": 24, "record_every": 3, "initial_share": 0.05, "mixing": mixing}
    right = solve(sir(*flows, Transition("R", "S", 0.05), beta=0.5, **keys), policy)

    def outcomes(solution, seed):
        paths = [simulate(solution, 20_000, seed, run) for run in range(150)]
        columns = ["S", "I", "R", "infections_work", "infections_home"]
        return pd.DataFrame(path[columns].iloc[3:].sum() for path in paths)

    in_bulk, plain_law = outcomes(right, 0), Law.of
    wrong = outcomes(solve(sir(*flows, beta=0.5, **keys), policy), 0)
    monkeypatch.setattr(Law, "of", lambda rules: plain_law(rules)._replace(is_plain=False))
    single = outcomes(right, 1)
    assert not in_bulk.equals(outcomes(right, 0))
    assert same_distributions(in_bulk, single)
    assert not same_distributions(wrong, single)
