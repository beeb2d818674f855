"""What runs do once the danger has passed."""

import numpy as np
import pytest

from abm import simulate
from experiments import run
from meanfield import (
    Infection,
    InputError,
    Transition,
    declare,
    extinction_chance,
    load_scenario,
    predicted_sd,
    solve,
)
from tests.support import follows, mean_is, sir, solved, summaries

ENGINES = ["fast", "mesa"]
FADING = {"weeks": 30, "initial_share": 0.02, "transmission": 0.1}


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("behaviour", ["responsive", "planned"])
def test_a_weekly_policy_lifts_with_the_last_case(engine, behaviour):
    kept, lifted = (
        simulate(
            solved("us", 100, 0.5, behaviour=behaviour, lift=lift, **FADING), 100, 0, 0, engine
        )
        for lift in ("never", "when_clear")
    )
    kept, lifted = kept.iloc[:-1], lifted.iloc[:-1]
    clear = lifted["I"] == 0
    assert 0 < clear.sum() < len(clear)
    assert lifted[~clear].equals(kept[~clear])
    assert set(kept["containment"]) == {0.5}
    assert set(lifted.loc[clear, "containment"]) == {0}
    assert lifted.loc[clear, "hours"].tolist() == pytest.approx(1 - lifted.loc[clear, "D"])


def imported(compartment, rate=0.002):
    """Rare imports into people who are not yet infectious, or into water."""
    transitions = [
        Infection("S", "E", 0.2, by=["I", "W"]),
        Transition("E", "I", 1),
        Transition("I", "R", 1),
        Transition("W", None, 1),
        Transition("S" if compartment == "E" else None, compartment, rate),
    ]
    keys = {"initial_share": 0.01, "days": 60, "record_every": 0.05, "lift": "when_clear"}
    return declare(
        "imports", compartments=list("SEIRW"), transitions=transitions, not_people=["W"], **keys
    )


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("compartment", "EW")
def test_a_lifted_policy_comes_back_with_each_import(engine, compartment):
    path = simulate(solve(imported(compartment), "0:0.5,30:0.25"), 100, engine=engine)
    infected = path[["E", "I", "W"]].sum(axis=1).to_numpy() > 0
    before, after = infected[:-1], infected[1:]
    part = (path["containment"] / np.where(path.index < 30, 0.5, 0.25)).to_numpy()[:-1]
    assert np.sum(~before & after) > 1
    # It switches at the event, between two records. A rare step holds two switches.
    assert np.all((part[before != after] > 0) & (part[before != after] < 1))
    assert np.mean(np.isclose(part, before)[before == after]) > 0.99


def test_theory_refuses_what_lifting_would_change():
    lifting = solve(imported("E", "0.002 * (1 - containment)"), 0.5)
    with pytest.raises(InputError, match="chains of infection that are independent"):
        extinction_chance(lifting, 1)
    with pytest.raises(InputError, match="lifts at a random time"):
        predicted_sd(lifting, 100)
    assert extinction_chance(solve(sir(lift="when_clear"), 0.2), 1) == pytest.approx(1 / 2.4, 1e-3)


@pytest.mark.slow
def test_the_chance_of_dying_out_with_imports_under_a_policy_that_lifts():
    """A policy that returns with each import holds every chain down, as if it had never lifted.

    The false-alarm rate is that of `tests.support`.
    """
    agents, runs = 20_000, 600
    keys = {"population": agents, "initial_share": 1 / agents, "days": 150, "lift": "when_clear"}
    town = sir(Transition("S", "I", 0.01 / agents), beta=0.6, **keys)
    solution = solve(town, 0.75)
    paths = [simulate(solution, agents, 0, run, "counts") for run in range(runs)]
    assert np.mean([(path["containment"] == 0).any() for path in paths]) > 0.5
    ended = sum(path["I"].iloc[-1] == 0 and path["R"].iloc[-1] < 0.01 for path in paths)
    chance = extinction_chance(solution, 1, agents)
    assert follows([ended, runs - ended], [chance, 1 - chance])
    # Wrong: the policy ends for good with the first chain, which lasts about ten days.
    chance = extinction_chance(solve(town, "pulse:0,10,0.75"), 1, agents)
    assert not follows([ended, runs - ended], [chance, 1 - chance])


def test_results_say_whether_the_policy_lifted():
    def notes(policy, **keys):
        found = run("us", policy, agents=100, runs=2, jobs=1, **FADING, **keys).notes
        return " ".join(note for note in found if "`lift" in note)

    assert notes(0.5).startswith("In 2 of 2 runs with a policy, it went on with nobody infected")
    assert "suspends its policy" in notes(0.5, lift="when_clear")
    assert not notes("pulse:0,1,0.5")
    assert not notes("none", lift="when_clear")


def test_lift_is_stored_only_when_set_and_may_name_a_parameter():
    assert "lift" not in load_scenario("us").to_keys()
    assert load_scenario("us", lift="when_clear").to_keys()["lift"] == "when_clear"
    own = sir(beta="lift", parameters={"lift": 0.3})
    assert own.well_mixed().to_keys()["parameters"] == {"lift": 0.3}


def welfare_if_a_treatment_lasts(solution):
    """The papers' recursion, but the susceptible too are safe once it is found."""
    environment, path = solution.scenario.environment, solution.path
    beta, found = environment.households.beta, solution.scenario.treatment_rate
    susceptible, infected, safe, _ = environment.terminal_values
    recovery = 7 / 18 * (1 - solution.scenario.base_fatality)
    for _, week in path.iloc[-2::-1].iterrows():
        risk = week.filter(like="infections_").sum() / week.S
        exposed = (1 - risk) * susceptible + risk * infected
        ill = (1 - recovery - week.deaths / week.I) * infected + recovery * safe
        susceptible = week.utility_s + beta * ((1 - found) * exposed + found * safe)
        infected = week.utility_i + beta * ((1 - found) * ill + found * safe)
    return path["S"].iloc[0] * susceptible + path["I"].iloc[0] * infected


@pytest.mark.slow
def test_agents_gain_what_a_lasting_treatment_is_worth():
    """False alarms: 0.1%. The papers' recursion fails."""
    solution = solved("us", 20_000, vaccine_rate=0, discovery="random", weeks=100)
    welfare = summaries(solution, 20_000, 200)["welfare"]
    assert mean_is(welfare, welfare_if_a_treatment_lasts(solution))
    assert not mean_is(welfare, solution.summary["welfare"])


def test_results_explain_the_gap_in_welfare():
    def explained(**keys):
        notes = run("us", agents=100, runs=2, jobs=1, **FADING, **keys).notes
        return any("welfare leaves out a gain" in note for note in notes)

    assert explained(discovery="random")
    assert not explained(discovery="random", treatment_rate=0)
    assert not explained()


def test_runs_that_fade_out_under_a_lockdown_are_warned_of():
    def faded(policy, agents):
        result = run(sir(initial_share=0.1, days=200), policy, agents=agents, runs=4, jobs=1)
        assert not result.ensemble.extinct_runs
        return any("lost their last case" in warning for warning in result.warnings)

    assert faded("pulse:5,70,1", 200)
    assert not faded("pulse:5,70,1", 200_000)
    assert not faded("none", 200)
