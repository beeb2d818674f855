"""Agents with groups and levers. Each statistical test has a false-alarm rate of `ALPHA`."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from abm import CompartmentModel, Government, MacroModel, Person, simulate
from abm.arrays.continuous.model import FastCompartmentModel
from abm.arrays.continuous.state import Law
from abm.arrays.discrete.deadlines import USUAL_SHARE
from abm.arrays.discrete.model import FastMacroModel
from abm.arrays.discrete.sparse_transmission import MAX_CHANCE
from abm.population.common_random_numbers import BEYOND_PEOPLE, uniform
from abm.population.isolation import is_found
from experiments import converge, run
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
from meanfield.theory.limits import limit_of
from tests.abm.test_macro import CLUSTERED, ENGINES, MIXINGS, crowded_week, fast_week, mesa_week
from tests.groups.cases import AGES, CONTACTS, seird, weights, with_values
from tests.places import cases as places
from tests.support import ALPHA, follows, mean_is, same_distributions

CODES = 5
"""On `fast`, each group of SIR-Macro has a code for S, I, R, D and for a new case."""
W = np.array([0.3, 0.5, 0.2])
PEOPLE = with_values(income=[0.5, 1.5, 0.8], base_fatality=[0.001, 0.02, 0.1])
WEEKLY = {"groups": PEOPLE, "contacts": CONTACTS, "initial_share": 0.02, "transmission": 0.8}
SHARED = "close.work=pulse:4,8,0.6 + isolate=3:0.25 + efficacy=0.8 + priority=75+"
LEVERS = {
    "macro": f"0.4 + containment.young=0.1 + transfer=0.5 + doses_a_week=2:1e7 + {SHARED}",
    "ode": f"0.1 + containment.young=0.4 + doses_a_day=2:10000 + {SHARED}",
}


def scenario(family, **keys):
    return (
        load_scenario("us", **WEEKLY | {"weeks": 20} | keys) if family == "macro" else seird(**keys)
    )


def outcomes(solution, agents, runs, engine="fast", seed=0):
    """Of each run: each group's infections and R at the end, and the infections in each channel."""
    paths = (simulate(solution, agents, seed, number, engine) for number in range(runs))
    return pd.DataFrame(map(totals, paths))


def totals(path):
    cases = path.filter(like="infections_").sum()
    by_group = cases.groupby(cases.index.str.partition("[").get_level_values(2)).sum().drop("")
    return pd.concat([by_group, path.filter(regex=r"^R\[").iloc[-1], cases.filter(regex=r"^\w+$")])


def weekly_chances(model, away=()):
    """By channel and person, if the sick consume 0.8. Those `away` meet only at home."""
    state, given = model.towns[0].state, model.solution.scenario
    transmission, shop, work = given.transmission, given.share_consumption, given.share_work
    other, home = 1 - shop - work, given.home_fraction
    group, ill, out = state // CODES, state % CODES == 1, ~np.isin(np.arange(len(state)), away)
    exposures = [1, [1, 2, 0], [1, 1, 0.7], [1, 1, 0.7]]
    venues = [
        *(each.members() for each in model.population.places[0].seatings),
        [range(len(state))],
    ]
    parts = np.zeros((4, len(state)))
    for channel, share in enumerate((0.8 * shop, work, other * home, other * (1 - home))):
        pair, present = weights(W, exposures[channel], CONTACTS), out | (channel == 2)
        for members in map(np.array, venues[channel]):
            risks = pair[group[members]][:, group[members]] @ (ill & present)[members]
            others = max(len(members) - (channel < 3), 1)
            parts[channel, members] = transmission * share * risks * present[members] / others
    return parts * (state % CODES == 0)


def fits(infected, repeats, chances):
    """Pearson's test on those whose fate is open. The others must be exactly right."""
    is_open = (chances > 0) & (chances < 1)
    squares = (infected - repeats * chances)[is_open] ** 2 / (repeats * chances * (1 - chances))[
        is_open
    ]
    certain = (infected == repeats * chances)[~is_open].all()
    return certain and stats.chi2.sf(squares.sum(), is_open.sum()) > ALPHA


@pytest.mark.parametrize(
    ("week", "transmission", "ill"),
    [
        (fast_week, 0.2, 0.4),
        pytest.param(crowded_week, 0.1, 0.4, marks=pytest.mark.slow),
        pytest.param(crowded_week, 2, 0.3, marks=pytest.mark.slow),
        (mesa_week, 0.1, 0.4),
        (mesa_week, 2, 0.3),
    ],
)
def test_each_person_has_the_weighted_chance_capped_at_1(week, transmission, ill):
    keys = {"mixing": "structured", "initial_share": ill, "transmission": transmission, "weeks": 2}
    model = FastMacroModel(solve(scenario("macro", **keys | CLUSTERED)), 100)
    chances, repeats = weekly_chances(model).sum(axis=0), 2000
    infected, _, capped = week(model, repeats)
    assert (transmission == 2) == (chances > 1).any()
    assert capped == repeats * (chances > 1).sum()
    assert fits(infected, repeats, chances.clip(0, 1))
    assert not fits(infected, repeats, 0.85 * chances.clip(0, 1))


@pytest.mark.parametrize(("week", "transmission"), [(fast_week, 0.2), (crowded_week, 0.8)])
def test_cases_that_are_found_and_their_households_meet_only_at_home(week, transmission):
    keys = {"mixing": "structured", "initial_share": 0.3, "weeks": 2, "transmission": transmission}
    model = FastMacroModel(solve(scenario("macro", **keys | CLUSTERED)), 100)
    found, quarantined = isolate(model)
    infected, *_ = week(model, 2000)
    assert fits(
        infected, 2000, weekly_chances(model, [*found | quarantined]).sum(axis=0).clip(0, 1)
    )
    assert not fits(infected, 2000, weekly_chances(model, [*found]).sum(axis=0).clip(0, 1))


def isolate(model):
    """Let half of the cases be found. Return them, and the people in quarantine."""
    isolation = model._isolation()[0]._replace(found=0.5, complying=0.6)
    model._isolation = lambda: [isolation]
    state = model.towns[0].state
    found = {p for p in np.flatnonzero(state % CODES == 1) if is_found(isolation, p, state)}
    quarantined = {
        person
        for home, members in enumerate(model.population.places[0].seatings[2].members())
        if found & {*members} and uniform(isolation.key, BEYOND_PEOPLE + home) < 0.6
        for person in members
    }
    return found, quarantined


@pytest.mark.parametrize("isolates", [False, True])
def test_deadlines_give_each_person_their_chance_in_each_channel(isolates):
    """The highest chances are too high to bound the risks, and small workplaces are crowded. The
    wrong models have independent hits, no quarantine, or no successes after cases stop sending."""
    keys = {"mixing": "structured", "initial_share": 0.25, "weeks": 2, "transmission": 0.36}
    keys |= {"share_work": 0.65, "shop_size": 12, "workplace_size": 3, "home_fraction": 0.7}
    model, repeats = FastMacroModel(solve(scenario("macro", **CLUSTERED | keys)), 200), 4000
    found, quarantined = isolate(model) if isolates else (set(), set())
    parts = weekly_chances(model, [*found | quarantined])
    chances = parts.sum(axis=0)
    infected, by_channel, _ = fast_week(model, repeats)
    shop, work, home = model._meetings.ceilings
    assert shop + work + home > MAX_CHANCE
    assert fits(infected, repeats, chances)
    assert follows(by_channel, parts.sum(axis=1) / parts.sum())
    assert not fits(infected, repeats, -np.expm1(-chances))
    if isolates:
        assert not fits(infected, repeats, weekly_chances(model, [*found]).sum(axis=0))
    else:
        bound = home + USUAL_SHARE * (shop + work)
        while_cases_send = -np.expm1(chances * np.log1p(-bound) / bound)
        assert not fits(infected, repeats, np.minimum(chances, while_cases_send))


@pytest.mark.slow
def test_events_in_bulk_have_the_law_of_single_ones_in_groups_and_places(monkeypatch):
    """Susceptibility differs by group, cases can be infected again, and immunity wanes. So each
    kind of state and flow takes part. The wrong model's groups are equally susceptible."""
    flows = [
        Infection("S", "I", "beta", by={"I": 1, "J": 0.5}),
        Infection("I", "J", 0.4, by="J"),
        Transition("I", "J", 0.2),
        Transition("J", "R", 0.3),
        Transition("R", "S", 0.2),
        Transition("S", None, 0.01),
    ]
    keys = {"days": 6, "record_every": 3, "initial_share": 0.2, "mixing": "structured"}
    keys |= {"places": places.with_values(), "travel": places.TRAVEL, "contacts": CONTACTS}
    keys |= {"parameters": {"beta": 0.5}, "groups": AGES}
    alike = declare("mine", compartments="SIJR", transitions=flows, **keys)
    right = solve(alike, "0.1 + close.work=2:0.5", groups=with_values(beta=[0.4, 0.5, 0.8]))

    def sample(solution, seed):
        paths = (simulate(solution, 30_000, seed, number) for number in range(30))
        return pd.DataFrame(map(totals, paths))

    in_bulk, plain_law = sample(right, 0), Law.of
    wrong = sample(solve(alike, right.policy), 0)
    monkeypatch.setattr(Law, "of", lambda rules: plain_law(rules)._replace(is_plain=False))
    assert not totals(simulate(right, 30_000)).equals(in_bulk.iloc[0])
    single = sample(right, 1)
    assert same_distributions(in_bulk, single)
    assert not same_distributions(wrong, single)


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mixing", MIXINGS)
def test_people_and_money_balance_in_every_week_and_group(engine, mixing):
    policy = LEVERS["macro"].replace("transfer=0.5", "transfer=10:1")
    policy += " + quarantine=0.5" * (mixing != "mixed")
    deadly = with_values(income=[0.5, 1.5, 0.8], base_fatality=[0.1, 0.2, 0.3])  # so that some die
    keys = {"mixing": mixing, "closure_cost": 0.3, "groups": deadly}
    path = simulate(solve(scenario("macro", **keys), policy), 300, engine=engine)

    def parts(name):
        return path[[f"{name}[{group['name']}]" for group in AGES]].to_numpy()

    cases = sum(parts(name) for name in path.filter(regex=r"^infections_\w+$"))[:-1]
    recoveries, deaths, doses = (parts(n)[:-1] for n in ("recoveries", "deaths", "vaccinations"))
    changes = [-cases - doses, cases - recoveries - deaths, recoveries + doses, deaths]
    assert np.diff([*map(parts, "SIRD")], axis=1) == approx(np.array(changes))
    assert sum(map(parts, "SIRD")) == approx(np.tile(W, (21, 1)))
    assert min(cases.sum(), doses.sum(), deaths.sum()) > 0
    spent, earned = parts("consumption") + parts("taxes"), parts("output") + parts("transfers")
    assert spent[:-1] == approx(earned[:-1])
    assert path["taxes"].to_numpy()[:-1] == approx(path["transfers"].to_numpy()[:-1])
    assert parts("taxes")[:10] == approx(parts("transfers")[:10])
    each = (parts("transfers") / sum(map(parts, "SIR")))[10:-1]
    assert each == approx(np.tile(each[:, :1], 3))
    for name in ("S", "consumption", "hours", "infections_work"):
        assert parts(name).sum(axis=1) == approx(path[name].to_numpy(), nan_ok=True)


@pytest.mark.parametrize(
    ("engine", "agents", "runs"),
    [("fast", 20_000, 30), pytest.param("mesa", 4000, 30, marks=pytest.mark.validation)],
)
@pytest.mark.parametrize("family", ["macro", "ode"])
def test_agents_follow_each_groups_curve_under_every_lever(family, engine, agents, runs):
    """The allowance is for the bias of order 1/N."""
    solution = solve(scenario(family), LEVERS[family])
    sample = outcomes(solution, agents, runs, engine)
    assert mean_is(sample, totals(solution.path), allowance=10 / agents)
    for wrong in (
        solve(scenario(family, contacts=np.eye(3)), LEVERS[family]),
        solve(scenario(family), LEVERS[family].replace("priority=75+", "priority=young")),
        solve(scenario(family), LEVERS[family].replace("isolate=3:0.25", "isolate=0")),
    ):
        assert not mean_is(sample, totals(wrong.path), allowance=10 / agents)


@pytest.mark.slow
@pytest.mark.parametrize("family", ["macro", "ode"])
def test_a_small_mesa_town_follows_each_groups_curve(family):
    solution = solve(scenario(family, initial_share=0.05), LEVERS[family])
    sample = outcomes(solution, 600, 16, "mesa")
    assert mean_is(sample, totals(solution.path), allowance=3 / 600)
    wrong = solve(solution.scenario.replace(contacts=np.eye(3)), "0.4")
    assert not mean_is(sample, totals(wrong.path), allowance=3 / 600)


def test_agents_stop_work_where_the_curve_does():
    solution = solve("us-groups", 1, transmission=1.2, weeks=30, initial_share=0.01)
    sample = outcomes(solution, 30_000, 15)
    assert solution.path["hours_s[on site]"].min() == 0
    assert mean_is(sample, totals(solution.path), allowance=10 / 30_000)
    assert not mean_is(sample, totals(solve(solution.scenario, 0.5).path), allowance=10 / 30_000)


@pytest.mark.parametrize(
    ("mixing", "policy"),
    [
        ("households", LEVERS["ode"]),
        pytest.param("structured", "close.work=0.5", marks=pytest.mark.slow),
    ],
)
def test_agents_reach_the_limit_of_lasting_venues_group_by_group(mixing, policy):
    keys = {
        "household_size": 3,
        "workplace_size": 4,
        "shop_size": 4,
        "venue_sizes": "even",
        "days": 30,
    }
    groups = with_values(gamma=[0.2, 0.1, 0.15])
    solution = solve(
        "sir",
        policy.replace("10000", "6"),
        mixing=mixing,
        groups=groups,
        contacts=CONTACTS,
        initial_share=0.02,
        **keys,
    )
    sample = outcomes(solution, 30_000, 20)
    assert mean_is(sample, totals(limit_of(solution, mixing).path), allowance=10 / 30_000)
    assert not mean_is(sample, totals(solution.path), allowance=10 / 30_000)


def test_the_weekly_limit_of_lasting_homes_has_the_levers():
    policy = "close.work=0.5 + isolate=0.3 + doses_a_week=1e7 + efficacy=0.8"
    solution = solve(
        "us",
        policy,
        mixing="households",
        home_fraction=0.9,
        transmission=0.95,
        initial_share=0.02,
        weeks=20,
    )
    sample = [simulate(solution, 30_000, run=k)[["S", "R"]].iloc[-1] for k in range(20)]
    assert mean_is(sample, limit_of(solution, "households").path[["S", "R"]].iloc[-1])
    assert not mean_is(sample, solution.path[["S", "R"]].iloc[-1])


@pytest.mark.slow
@pytest.mark.parametrize("family", ["macro", "ode"])
@pytest.mark.parametrize(
    ("mixing", "runs"),
    [
        ("structured", 100),
        *(
            pytest.param(each, 300, marks=pytest.mark.validation)
            for each in ("households", "structured")
        ),
    ],
)
def test_the_engines_agree_in_distribution_under_every_intervention(family, mixing, runs):
    """The wrong model has no quarantine, which moves an outcome by 0.7 standard deviations or
    more. With 100 runs on Mesa and 600 on `fast`, that is found 99% of the time."""

    def sample(engine, seed, quarantine):
        keys = {"mixing": mixing, "household_size": 5, "initial_share": 0.05, "lift": "when_clear"}
        policy = f"{LEVERS[family]} + quarantine={quarantine}".replace(
            "3:0.25", "trigger:0.03,0.02,0.4"
        )
        count = runs if engine == "mesa" else 6 * runs
        return outcomes(solve(scenario(family, **keys), policy), 400, count, engine, seed)

    mesa = sample("mesa", 1, 0.8)
    assert same_distributions(mesa, sample("fast", 2, 0.8))
    assert not same_distributions(mesa, sample("fast", 2, 0))


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("mixing", ["mixed", "structured"])
def test_births_join_each_group_and_take_its_vacant_seats(engine, mixing):
    groups = with_values(birth_rate=[0.1, 0.01, 0], death_rate=[0.01, 0.01, 0.03])
    solution = solve(
        "sair", groups=groups, contacts=CONTACTS, mixing=mixing, days=30, initial_share=0.05
    )
    kind = FastCompartmentModel if engine == "fast" else CompartmentModel
    path = (model := kind(solution, 600)).run()
    for name, share in zip(solution.groups.index, W, strict=True):
        people = path[[f"{each}[{name}]" for each in "SAIRD"]].sum(axis=1)
        change = (path[f"births[{name}]"] - path[f"departures[{name}]"]).iloc[:-1]
        assert [people.iloc[0], *people.diff().iloc[1:]] == approx([share, *change])
    assert path["births[75+]"].sum() == 0 < 0.6 < path["births[young]"].sum()
    if engine == "fast":
        people = model.people
        for group, seats in enumerate(people.seats):
            states = people.state[people.grouping.people(group, np.arange(seats, dtype=np.uint32))]
            assert {*states % 3} == {group}
            assert np.bincount(states // 3)[:4].tolist() == people.counts[group:12:3].tolist()


@pytest.mark.parametrize("family", ["macro", "ode"])
def test_agents_take_over_with_the_curves_groups_and_doses(family):
    solution = solve(
        scenario(family, initial_share=1e-4, min_initial_cases=20),
        LEVERS[family].replace("0.25", "0"),
    )
    result = run(solution.scenario, solution.policy, agents=5000, runs=30, jobs=1).ensemble
    row = result.handover.row
    columns = [f"{name}[{group['name']}]" for name in "SIR" for group in AGES]
    later = np.transpose([result.column(name)[:, row + 2] for name in columns])
    assert row > 2
    assert mean_is(later, solution.path[columns].iloc[row + 2], allowance=1 / 5000)
    assert max(np.ptp(result.column(name)[:, row]) for name in columns) < 1.5 / 5000


@pytest.mark.slow
@pytest.mark.parametrize("family", ["macro", "ode"])
def test_the_scatter_of_each_group_is_as_predicted(family):
    solution = solve(scenario(family), LEVERS[family].replace("0.25", "0"))
    columns, runs = [f"{name}[{group['name']}]" for name in "SR" for group in AGES], 150
    sample = np.array([simulate(solution, 5000, run=k)[columns].iloc[15] for k in range(runs)])
    ratios = sample.var(axis=0, ddof=1) / predicted_sd(solution, 5000)[columns].iloc[15] ** 2
    low, high = np.divide(stats.chi2.interval(1 - ALPHA / len(columns), runs - 1), runs - 1)
    assert ratios.between(low, high).all()
    assert not (2 * ratios).between(low, high).all()


@pytest.mark.validation
@pytest.mark.parametrize("family", ["macro", "ode"])
def test_outbreaks_die_out_as_the_branching_process_of_the_groups_says(family):
    horizon = {"weeks": 60} if family == "macro" else {"days": 150}
    result = run(
        scenario(family, initial_share=1 / 5000, **horizon), agents=5000, runs=1000, jobs=1
    ).ensemble
    chance = extinction_chance(result.solution, 1, 5000)
    assert stats.binomtest(result.extinct_runs, 1000, chance).pvalue > ALPHA
    assert stats.binomtest(result.extinct_runs, 1000, chance**1.4).pvalue < ALPHA


@pytest.mark.slow
@pytest.mark.parametrize("family", ["macro", "ode"])
def test_converge_judges_each_group(family):
    policy = "0.2 + containment.young=0.4 + close.work=pulse:4,8,0.6"
    result = converge(scenario(family), policy, sizes=[2000, 20_000, 200_000], runs=40, jobs=1)
    assert {"I[75+]", "deaths[adult]", "containment[young]"} <= result.verdict.series.keys()
    assert "all infections[young]" in result.to_json()["one_step"]
    assert result.converged, result.verdict.reasons


@pytest.mark.validation
def test_converge_names_the_group_that_strays():
    class Careless(Person):
        def attends(self, channel):
            return self.group != "75+" or channel == "home"

    class Town(MacroModel):
        person_class = Careless

    result = converge(scenario("macro"), engine=Town, sizes=[500, 2000], runs=10, jobs=1)
    assert result.to_json()["one_step"]["all infections[75+]"]["outcome"] == "biased"


def test_first_cases_are_spread_evenly_and_homes_are_not_sorted_by_group():
    solution = solve(scenario("macro", mixing="households", household_size=2, venue_sizes="even"))
    model = MacroModel(solution, 5000)
    ill = pd.Series(person.group for person in model.people if person.health == "I")
    assert ill.value_counts().to_dict() == {"young": 30, "adult": 50, "75+": 20}
    alike = sum(home.members[0].group == home.members[1].group for home in model.households)
    assert stats.binomtest(alike, 2500, W @ W).pvalue > ALPHA
    assert [person._group for person in model.people] == (
        FastMacroModel(solution, 5000).towns[0].state // CODES
    ).tolist()


@pytest.mark.parametrize("family", ["macro", "ode"])
def test_a_government_of_ones_own_sets_containment_for_all_and_leaves_the_other_levers(family):
    kind = MacroModel if family == "macro" else CompartmentModel

    class Firm(Government):
        lever = 0.25

    class Town(kind):
        government_class = Firm

    solution = solve(scenario(family), LEVERS[family])
    path = Town(solution, 200).run().dropna()
    assert path.filter(regex="^containment").to_numpy() == approx(0.25)
    levers = path.filter(regex=r"^policy\.(close|iso|doses)")
    assert levers.to_numpy() == approx(solution.path[levers.columns].dropna().to_numpy())


def test_group_is_ones_own_to_set_only_without_groups():
    class Labelled(Person):
        def __init__(self, model):
            self.group = "mine"
            super().__init__(model)

    class Town(MacroModel):
        person_class = Labelled

    assert Town(solve("us", weeks=2, initial_share=0.1), 20).people[0].group == "mine"
    with pytest.raises(InputError, match="change their `group`"):
        MacroModel(solve(scenario("macro")), 100).people[0].group = "young"


def test_a_group_with_no_agents_is_refused():
    groups = [{"name": "most", "share": 0.9999}, {"name": "<few>", "share": 0.0001}]
    with pytest.raises(
        InputError, match=r"'<few>'.* nobody among 1,000 agents. Use at least 10,000"
    ):
        run("sir", groups=groups, agents=1000)
