"""Agents in places. Each statistical test has a false-alarm rate of `ALPHA`."""

import copy

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm import CompartmentModel, Government, MacroModel, simulate
from experiments import converge
from meanfield import InputError, extinction_chance, load_scenario, solve
from tests.places.cases import AIMED, MODELS, SHARES, TRAVEL, macro, seird, with_values
from tests.support import mean_is, same_distributions

ENGINES = ["fast", "counts", "mesa"]
MESA = {"macro": MacroModel, "seird": CompartmentModel}


def outcomes(solution, agents, runs, engine="fast", seed=0):
    return pd.DataFrame(totals(simulate(solution, agents, seed, k, engine)) for k in range(runs))


def totals(path):
    """Each place's infections in each channel, and its recovered at the end."""
    cases = path.filter(regex=r"^infections_\w+\[.\]$").sum()
    return pd.concat([cases, path.filter(regex=r"^R\[.\]$").iloc[-1]])


@pytest.mark.parametrize("engine", ["fast", "counts"])
@pytest.mark.parametrize("name", MODELS)
def test_agents_follow_each_places_curve_under_aimed_interventions(name, engine):
    """The allowance is for the bias of order 1/N."""
    scenario, agents = MODELS[name](), 50_000
    sample = outcomes(solve(scenario, AIMED), agents, 16, engine)
    assert mean_is(sample, totals(solve(scenario, AIMED).path), allowance=10 / agents)
    for wrong in (
        solve(scenario, AIMED.replace("5:0.7", "0")),
        solve(scenario, AIMED.replace("containment.A", "containment.B")),
    ):
        assert not mean_is(sample, totals(wrong.path), allowance=10 / agents)


@pytest.mark.parametrize("name", ["macro", "seird"])
def test_contacts_between_places_are_right_beside_fixed_venues(name):
    """Fixed venues that hold a whole place are well mixed, even if only some people attend."""
    huge = dict.fromkeys(("household_size", "workplace_size", "shop_size"), 1e5)
    keys = {"mixing": "structured", "venue_sizes": "even", "on_site_share": 0.9} | huge
    scenario, agents = MODELS[name](**keys), 50_000
    sample = outcomes(solve(scenario), agents, 16)
    assert mean_is(sample, totals(solve(scenario).path), allowance=10 / agents + 0.001)
    wrong = solve(scenario.replace(travel=None))
    assert not mean_is(sample, totals(wrong.path), allowance=10 / agents + 0.001)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mixing"), [("macro", "structured"), ("seird", "structured"), ("seird", "mixed")]
)
def test_mesa_and_fast_agree_in_distribution(name, mixing):
    busy = [[0.6, 0.3, 0.1], [0.3, 0.6, 0.1], [0.3, 0.2, 0.5]]
    places = with_values(initial_share=[0.1, 0, 0])
    keys = {"mixing": mixing, "on_site_share": 0.5, "shop_size": 10, "groups": (), "places": places}
    scenario = MODELS[name](travel=busy, **keys)
    policy = "isolate.A=0.3 + close.travel.C=3:0.8 + containment.each=trigger:0.05,0.03,0.2"
    policy += " + quarantine.A=0.7" * (mixing != "mixed")
    mesa = outcomes(solve(scenario, policy), 400, 80, "mesa", 1)
    assert same_distributions(mesa, outcomes(solve(scenario, policy), 400, 400, "fast", 2))
    wrong = solve(scenario.replace(travel=TRAVEL), policy)
    assert not same_distributions(mesa, outcomes(wrong, 400, 400, "fast", 2))


@pytest.mark.parametrize(
    ("name", "engine", "sizes", "runs"),
    [
        pytest.param("macro", "fast", [2000, 20_000, 200_000], 40, marks=pytest.mark.slow),
        pytest.param("seird", "fast", [2000, 20_000, 200_000], 40, marks=pytest.mark.slow),
        pytest.param("macro", "mesa", [500, 2000], 60, marks=pytest.mark.slow),
        pytest.param("seird", "mesa", [500, 2000], 100, marks=pytest.mark.validation),
    ],
)
def test_converge_certifies_each_place(name, engine, sizes, runs):
    """The false-alarm rate is that of `converge`."""
    places = with_values(initial_share=[0.08, 0.02, 0.04])
    scenario = MODELS[name](groups=(), places=places, min_initial_cases=0)
    result = converge(scenario, "containment.B=0.3", engine=engine, sizes=sizes, runs=runs, jobs=1)
    assert result.converged, result.verdict.reasons
    assert {"I[C]", "ever_infected[B]"} <= {*result.tables["series"].index}
    largest = max(result.ensembles.values(), key=lambda each: each.agents * each.runs)
    infected = largest.place_summaries["ever_infected"].unstack("place")
    wrong = solve(scenario.replace(travel=None), "containment.B=0.3")
    assert not mean_is(infected, wrong.places["ever_infected"], allowance=10 / sizes[-1])


@pytest.mark.parametrize("engine", ENGINES)
def test_people_and_each_governments_money_balance(engine):
    path = simulate(solve(macro(), AIMED + " + transfer=1"), 1000, engine=engine)

    def by_place(name):
        return path[[f"{name}[{place}]" for place in "ABC"]].to_numpy()[:-1]

    assert sum(map(by_place, "SIRD")) == approx(np.tile(SHARES, (20, 1)))
    assert by_place("taxes") == approx(by_place("transfers"))
    assert by_place("taxes").min() > 0
    assert by_place("consumption") == approx(by_place("output"))
    assert (by_place("vaccinations").sum(axis=0) > 0).tolist() == [True, False, False]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", MODELS)
def test_no_infection_crosses_a_closed_border(name, engine):
    mixing = "mixed" if engine == "counts" else "structured"
    places = with_values(initial_share=[0.1, 0, 0])
    scenario = MODELS[name](places=places, mixing=mixing, travel=np.full((3, 3), 1 / 3))
    path = simulate(solve(scenario, "close.travel.C=1"), 600, engine=engine)
    assert path["R[B]"].iloc[-1] > 0 == path["R[C]"].iloc[-1]


@pytest.mark.parametrize("engine", ENGINES)
def test_each_ward_takes_only_its_own_patients(engine):
    places = with_values(beds_per_100k=[50_000, 1000, 1000], initial_share=[0.05] * 3)
    path = simulate(solve("seir-icu", places=places, icu_share=0.2, days=40), 1000, engine=engine)
    assert path["turned_away[A]"].iloc[-1] == 0 < path["turned_away[B]"].iloc[-1]
    assert 1000 * path[["beds_in_use[B]", "beds_in_use[C]"]].max().to_numpy() == approx([3, 1])


@pytest.mark.parametrize("engine", ["fast", "mesa"])
def test_births_stay_in_their_place(engine):
    places = with_values(birth_rate=[0, 0.03, 0], death_rate=[0, 0.001, 0])
    keys = {"mixing": "structured", "initial_share": 0.05, "days": 20, "travel": TRAVEL}
    path = simulate(
        solve("sir-vital", places=places, disease_death_rate=0, **keys), 500, engine=engine
    )
    living = [path.filter(regex=rf"^[SIR]\[{place}\]").iloc[-1].sum() for place in "ABC"]
    assert living[::2] == approx([0.6, 0.1])
    assert living[1] > 0.4


@pytest.mark.slow
def test_places_can_make_more_states_than_fit_a_byte():
    places = [
        {"name": f"p{n}", "population": 1000, "initial_share": 0.02 * (n % 2)} for n in range(26)
    ]
    ring = 0.8 * np.eye(26) + 0.2 * np.roll(np.eye(26), 1, axis=1)
    solution = solve(seird(places=places, travel=ring, days=15))
    sample = [simulate(solution, 26_000, run=k)[["S[p24]", "S[p25]"]].iloc[-1] for k in range(20)]
    assert mean_is(sample, solution.path[["S[p24]", "S[p25]"]].iloc[-1], allowance=2 / 26_000)
    assert not mean_is(sample, solution.path[["S[p25]", "S[p24]"]].iloc[-1].to_numpy())


@pytest.mark.parametrize("name", ["macro", "seird"])
def test_the_chance_of_dying_out_is_that_of_the_place_where_it_starts(name):
    rate = "transmission" if name == "macro" else "beta"
    places = with_values(initial_share=[0, 0, 0.001], **{rate: [0.4, 0.4, 1.0]})
    longer = {"weeks": 60} if name == "macro" else {"days": 120}
    solution = solve(MODELS[name](places=places, groups=(), min_initial_cases=0, **longer))
    ends = [simulate(solution, 10_000, run=k, engine="counts")["S"].iloc[-1] for k in range(150)]
    died_out = np.greater(ends, 0.998)[:, None]
    assert mean_is(died_out, extinction_chance(solution, 1, 10_000))
    elsewhere = solution.scenario.replace(
        **{"places.A.initial_share": 1e-4, "places.C.initial_share": 0}
    )
    assert not mean_is(died_out, extinction_chance(solve(elsewhere), 1, 10_000))


@pytest.mark.parametrize("name", MESA)
def test_each_mesa_government_rules_only_its_own_place(name):
    class Watchful(Government):
        def choose_containment(self):
            if self.place == "B":
                return 0.4 * (self.model.prevalence_in("B") > 0)
            return super().choose_containment()

    class Federation(MESA[name]):
        government_class = Watchful

    scenario = MODELS[name](mixing="structured", places=with_values(initial_share=[0.1] * 3))
    model = Federation(solve(scenario, "0.1"), 300)
    model.governments["C"].lever = 0.7
    for _ in range(3):
        model.step()
    assert model.path().loc[2, [f"containment[{x}]" for x in "ABC"]].tolist() == approx(
        [0.1, 0.4, 0.7]
    )
    pd.testing.assert_frame_equal(copy.deepcopy(model).run(), model.run())
    for person in model.people:
        assert person.place == person.household.place == person.shop.place
    assert {(person.place, person.group) for person in model.people} == {
        (place, group) for place in "ABC" for group in ("young", "old")
    }
    with pytest.raises(InputError, match=r"model.governments\['A'\]"):
        model.government.lever = 0.2
    with pytest.raises(InputError, match="own place"):
        model.people[0].household = model.households[-1]


def test_a_place_with_no_agents_is_refused():
    tiny = [{"name": "big", "population": 10**6}, {"name": "tiny", "population": 100}]
    solution = solve(load_scenario("sir", places=tiny, initial_share=0.01))
    with pytest.raises(
        InputError, match=r"The place 'tiny'.* has nobody among 1,000 agents. Use at least 10,001"
    ):
        simulate(solution, 1000)
