"""A copy of a Mesa model, by `deepcopy` or `pickle`, has the original's future and is apart."""

import copy
import os
import pickle
import subprocess
import sys

import mesa
import pandas as pd
import pytest

from abm import CompartmentModel, Government, Household, MacroModel, Person
from meanfield import InputError, Transition, solve
from tests.support import sir


def unpickled(value):
    return pickle.loads(pickle.dumps(value))


both_ways = pytest.mark.parametrize("copied", [copy.deepcopy, unpickled])


def has_health(person, health):
    return person.health == health


def ill(model):
    return len(model.groups["I"])


class Wary(Person):
    is_home = False

    def step(self):
        self.is_home = self.random.random() < 0.3

    def attends(self, channel):
        return channel == "home" or not self.is_home


class Counting(Household):
    days_ill = 0

    def step(self):
        self.days_ill += "I" in self.members.get("health")


class Fickle(Government):
    def step(self):
        self.lever = self.rng.uniform(0, 0.3)


class Extended:
    person_class, household_class, government_class = Wary, Counting, Fickle
    model_reporters = {"home": lambda model: sum(model.people.get("is_home"))}
    agent_reporters = {"health": "health", "well": [has_health, ["S"]]}
    agenttype_reporters = {Counting: {"days_ill": lambda household: household.days_ill}}


class ExtendedMacro(Extended, MacroModel):
    pass


class ExtendedCompartments(Extended, CompartmentModel):
    def step(self):
        super().step()
        self.people[0].is_home = True


class OwnCollector(CompartmentModel):
    def __init__(self, *given, **keys):
        super().__init__(*given, **keys)
        self.everyone = self.people
        self.datacollector = mesa.DataCollector(
            {"ill": ill, "listed": self.listed},
            {"number": "unique_id"},
            {Person: {"health": "health", "well": [has_health, ["S"]]}},
        )

    def listed(self):
        return sum(person.unique_id for person in self.everyone)


def with_births():
    births = Transition(None, "S", 0.2), Transition("S", None, 0.2)
    return sir(*births, days=6, record_every=1, initial_share=0.1, mixing="households")


WEEKS = {"weeks": 6, "initial_share": 0.1}
DAYS = {"days": 6, "record_every": 1, "initial_share": 0.1}
MODELS = {
    "macro": lambda: MacroModel("us", 60, mixing="structured", **WEEKS),
    "macro subclass": lambda: ExtendedMacro("us", 60, **WEEKS),
    "subclass": lambda: ExtendedCompartments("sir", 60, mixing="households", **DAYS),
    "births and own collector": lambda: OwnCollector(with_births(), 60),
}
SLOW_MODELS = {
    "macro groups": lambda: MacroModel(
        "us-groups", 100, policy="containment.old=0.3+isolate=0.5+doses_a_week=1e7", **WEEKS
    ),
    "groups and ward": lambda: CompartmentModel(
        "seir-icu", 100, policy="trigger:0.02,0.01,0.5", days=6, initial_share=0.1
    ),
    "quarantine": lambda: CompartmentModel(
        "sir", 100, policy="isolate=0.5+quarantine=0.5", mixing="households", **DAYS
    ),
    "handover": lambda: MacroModel("roraima", 300, weeks=50),
    # Following the references between so many would exceed the recursion limit.
    "many people": lambda: MacroModel("us", 2000, mixing="structured", **WEEKS),
}


def record(model):
    """Runs the model to its horizon, and gives all that it has recorded."""
    tables, collector = [model.run(), model.transmissions()], model.datacollector
    tables += [collector.get_model_vars_dataframe(), pd.DataFrame(model.agents.get("unique_id"))]
    if collector.agent_reporters:
        tables.append(collector.get_agent_vars_dataframe())
    return [*tables, *map(collector.get_agenttype_vars_dataframe, collector.agenttype_reporters)]


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True)


@pytest.mark.parametrize(
    "name", [*MODELS, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW_MODELS)]
)
def test_copies_have_the_future_of_a_model_that_was_never_copied(name):
    build = (MODELS | SLOW_MODELS)[name]
    expected, model = record(build()), build()
    copies = [copy.deepcopy(model), unpickled(model)]
    model.step()
    model.step()
    copies += [copy.deepcopy(model), unpickled(model), unpickled(copy.deepcopy(model))]
    assert expected[1]["time"].max() >= model.now  # chance still has a part to play
    for each in (*copies, model):
        assert_same(record(each), expected)


@both_ways
def test_a_change_to_a_copy_leaves_the_original_alone(copied):
    expected, model = record(MODELS["macro"]()), MODELS["macro"]()
    model.step()
    twin = copied(model)
    twin.government.lever = 0.8
    twin.households.set("open", False)
    assert twin.run()["containment"].iloc[1] == 0.8
    assert_same(record(model), expected)


@both_ways
def test_a_person_is_copied_with_their_model(copied):
    model = MODELS["subclass"]()
    twin = copied(person := model.people[3])
    assert twin.model is not model
    assert twin is twin.model.people[3]
    assert twin in twin.household.members
    assert vars(copy.copy(person)) == vars(person)


@both_ways
def test_an_edit_that_does_nothing_is_still_refused_in_a_copy(copied):
    model = MODELS["subclass"]()
    model.person_class = Person
    with pytest.raises(InputError, match="`person_class` is read as the model is built"):
        copied(model).step()


def test_a_reporter_that_encloses_the_model_follows_the_copy():
    model = MODELS["macro"]()
    model.datacollector = mesa.DataCollector({"week": lambda _: model.week})
    assert copy.deepcopy(model).run()["week"].tolist() == [*range(7)]


@both_ways
def test_a_reporter_of_a_global_model_is_refused(copied):
    script = {"town": (model := MODELS["macro"]())}
    model.datacollector = mesa.DataCollector({"week": eval("lambda _: town.week", script)})
    with pytest.raises(InputError, match="uses the global variable `town`"):
        copied(model)


@pytest.mark.slow
def test_a_pickled_model_goes_on_in_another_process(tmp_path):
    seasonal = sir(beta="0.4 + 0.2 * sin(t)", **DAYS)
    models = [MacroModel("us", 60, **WEEKS), CompartmentModel(solve(seasonal), 60)]
    for model in models:
        model.step()
    (file := tmp_path / "models.pickle").write_bytes(pickle.dumps(models))
    script = (
        "import pickle, pathlib, sys; file = pathlib.Path(sys.argv[1]); "
        "file.write_bytes(pickle.dumps([m.run() for m in pickle.loads(file.read_bytes())]))"
    )
    other_hashes = os.environ | {"PYTHONHASHSEED": "random"}
    subprocess.run([sys.executable, "-c", script, file], check=True, env=other_hashes)
    assert_same(pickle.loads(file.read_bytes()), [model.run() for model in models])
