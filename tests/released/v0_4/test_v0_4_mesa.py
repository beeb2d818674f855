"""Subclasses of the Mesa models: their hooks, attributes and reporters."""

from collections import Counter

import mesa
import pandas as pd
import pytest
from pytest import approx

import epiecon
from epiecon import CompartmentModel, Government, Household, MacroModel, Person, Shop, Workplace

pytestmark = pytest.mark.slow
SIR = {"beta": 0.6, "initial_share": 0.2, "days": 6, "record_every": 1}
MACRO = {"weeks": 4, "initial_share": 0.2, "transmission": 1.2}
AGENTS = 200
CHANNELS = {"consumption", "work", "home", "community"}
both_models = pytest.mark.parametrize("base", [MacroModel, CompartmentModel])


def build(base, policy="none", mixing="structured", keys=None, **members):
    """A model of a subclass of `base` that has these members."""
    preset, usual = ("us", MACRO) if issubclass(base, MacroModel) else ("sir", SIR)
    solution = epiecon.solve(preset, policy, mixing=mixing, **usual | (keys or {}))
    return type("Town", (base,), members)(solution, agents=AGENTS, seed=1, run=2)


def infections(path, channels=CHANNELS):
    return path[[f"infections_{channel}" for channel in channels]].sum().sum()


def first(model, health):
    return next(person for person in model.people if person.health == health)


@both_models
def test_what_a_model_shows(base):
    model = build(base)
    assert isinstance(model, mesa.Model)
    assert isinstance(model.government, Government)
    assert (model.now, model.prevalence) == approx((0, 0.2))
    assert model.solution.path["I"].iloc[0] == approx(0.2)
    assert len(model.people) == AGENTS
    assert model.people[:2] == [model.people[0], model.people[1]]
    assert len(model.people.select(lambda person: person.health == "I")) == 40
    person = first(model, "S")
    assert (person.group, person.infected_by, person.infected_in) == (None, None, None)
    person.group = "mine"
    assert person.group == "mine"
    for venue, kind, venues in (
        (person.household, Household, model.households),
        (person.workplace, Workplace, model.workplaces),
        (person.shop, Shop, model.shops),
    ):
        assert isinstance(venue, kind)
        assert venue.open
        assert venue in venues
        assert person in venue.members

    model.step()
    assert model.now == approx(1)
    path = model.run()
    assert path.equals(model.path())
    table = model.transmissions()
    assert {"time", "person", "infector", "channel", "venue"} <= set(table)
    assert len(table) == round(AGENTS * infections(path)) > 0
    row = table.iloc[0]
    people = {each.unique_id: each for each in model.people}
    assert people[row["person"]].infected_by is people[row["infector"]]
    assert people[row["person"]].infected_in == row["channel"]
    assert set(table["channel"]) <= CHANNELS
    assert {"time", "I"} <= set(model.datacollector.get_model_vars_dataframe())
    model.close()


@both_models
def test_steps_run_once_from_the_government_to_the_people(base):
    calls = []

    def noting(parent, label):
        return type("Noting", (parent,), {"step": lambda self: calls.append(label)})

    model = build(
        base,
        government_class=noting(Government, 0),
        household_class=noting(Household, 1),
        workplace_class=noting(Workplace, 1),
        shop_class=noting(Shop, 1),
        person_class=noting(Person, 2),
    )
    model.step()
    venues = len(model.households) + len(model.workplaces) + len(model.shops)
    assert calls == [0] + [1] * venues + [2] * AGENTS


@both_models
def test_people_who_stay_away_and_venues_that_close(base):
    class AvoidsTheCommunity(Person):
        def __init__(self, model):
            super().__init__(model)
            self.draws = self.random.random(), self.rng.random()
            self.workplace = None

        def attends(self, channel):
            return channel != "community"

    class ClosedShop(Shop):
        open = False

    model = build(base, person_class=AvoidsTheCommunity, shop_class=ClosedShop)
    assert infections(model.run(), ["work", "community", "consumption"]) == 0
    again = build(base, person_class=AvoidsTheCommunity)
    assert again.people[7].draws == model.people[7].draws


@both_models
def test_a_model_may_act_in_its_own_step(base):
    class Closing(base):
        def step(self):
            for venues in (self.households, self.workplaces, self.shops):
                venues.set("open", False)
            super().step()

    path = build(Closing).run()
    assert infections(path, ["home", "work", "consumption"]) == 0 < infections(path)


@both_models
def test_health_and_venues_can_be_set(base):
    model = build(base)
    first(model, "S").health = "R"
    assert model.path()["R"].iloc[0] == approx(1 / AGENTS)
    mover = model.people[0]
    home = next(each for each in model.households if each is not mover.household)
    mover.household = home
    assert mover in home.members
    model.step()
    patient = first(model, "I")
    patient.next_health = "R"
    assert patient.health == "I"
    model.step()
    assert patient.health == "R"


@both_models
def test_a_government_sets_containment(base):
    class Late(Government):
        def choose_containment(self):
            return 0.5 if self.model.now >= 2 else super().choose_containment()

    rates = build(base, "0.1", government_class=Late).run()["containment"]
    assert [rates.iloc[0], rates.iloc[3]] == approx([0.1, 0.5])

    model = build(base, "0.1")
    model.government.lever = 0.4
    model.step()
    assert model.government.containment == approx(0.4)
    model.government.containment = 0.3
    model.step()
    model.government.lever = None
    model.step()
    assert list(model.path()["containment"].iloc[:3]) == approx([0.4, 0.3, 0.1])


def test_the_weekly_hooks_of_sir_macro():
    calls = Counter()

    class HalfTime(Person):
        def choose_hours(self):
            return 0.5 * super().choose_hours()

        def work(self):
            super().work()
            calls["work"] += 1

        def consume(self):
            super().consume()
            calls["consume"] += 1

        def risk_infection(self):
            """Nobody is infected."""

        def recover_or_die(self, recovery, death):
            assert 0 < death < recovery < 1
            self.next_health = "R"

    usual, model = build(MacroModel), build(MacroModel, person_class=HalfTime)
    for each in (usual, model):
        each.step()
    assert calls["work"] >= AGENTS <= calls["consume"]
    assert model.path()["hours"].iloc[0] == approx(0.5 * usual.path()["hours"].iloc[0])
    assert list(model.path()[["S", "I", "R"]].iloc[1]) == approx([0.8, 0, 0.2])
    person = first(model, "S")
    assert person.consumption == approx(person.wages)
    assert person.hours > 0


def test_utility_follows_a_change_of_consumption():
    class Frugal(Person):
        def consume(self):
            super().consume()
            self.consumption *= 0.5

    usual, frugal = build(MacroModel), build(MacroModel, person_class=Frugal)
    for each in (usual, frugal):
        each.step()
    assert first(frugal, "S").utility < first(usual, "S").utility


def test_a_contact_can_be_cancelled():
    class WorksAlone(Person):
        def make_contact(self):
            partner, channel = super().make_contact()
            return (None if channel == "work" else partner), channel

    path = build(CompartmentModel, person_class=WorksAlone).run()
    assert infections(path, ["work"]) == 0 < infections(path)


def test_groups_in_mesa():
    groups = [{"name": "young", "share": 0.7}, {"name": "old", "share": 0.3}]
    model = build(MacroModel, "0.2 + containment.old=0", "mixed", {"groups": groups})
    model.step()
    assert Counter(person.group for person in model.people) == {"young": 140, "old": 60}
    first_week = model.path().iloc[0]
    assert [first_week["containment[young]"], first_week["containment[old]"]] == approx([0.2, 0])


@both_models
def test_reporters(base):
    model = build(
        base,
        model_reporters={"ill": lambda model: model.prevalence},
        agent_reporters={"state": "health"},
        agenttype_reporters={Shop: {"is_open": "open"}},
    )
    path = model.run()
    assert list(path["ill"]) == approx(list(path["I"]))
    assert len(model.datacollector.get_agent_vars_dataframe()["state"]) == AGENTS * len(path)
    assert model.datacollector.get_agenttype_vars_dataframe(Shop)["is_open"].all()


class ShopCloser(Government):
    def step(self):
        self.model.shops.set("open", False)


class ClosingTown(MacroModel):
    government_class = ShopCloser
    model_reporters = {"shops_open": lambda model: model.shops[0].open}


def test_classes_are_compared_and_a_run_is_built_again():
    options = {"agents": AGENTS, "runs": 3, "seed": 5, "jobs": 1} | MACRO
    result = epiecon.compare("us", engine={"open": MacroModel, "closed": ClosingTown}, **options)
    assert {"mean", "low", "high"} <= set(result.differences.loc["closed", "ever_infected"].index)
    closed = result["closed"]
    assert closed.paths["infections_consumption"].sum() == 0
    assert closed.band("shops_open")["mean"].iloc[-1] == 0
    assert result.figure("own-variables").axes
    again = ClosingTown(closed.solution, agents=AGENTS, seed=5, run=2).run()
    assert list(again["I"]) == approx(list(closed.column("I")[2]))
    listed = epiecon.compare("us", engine=[MacroModel, ClosingTown], **options)
    assert list(listed.ensembles) == ["MacroModel", "ClosingTown"]


def test_batch_run_varies_a_scenario():
    parameters = {"solution": "sir", "agents": AGENTS, "run": range(2), "policy": "0.1"}
    parameters |= SIR | {"beta": [0, 0.9]}
    rows = pd.DataFrame(mesa.batch_run(CompartmentModel, parameters, display_progress=False))
    susceptible = rows.groupby("beta")["S"].min()
    assert susceptible[0.9] < susceptible[0] == approx(0.8)
