"""Every run is checked: people are conserved, and the flows explain each change."""

import numpy as np
import pytest

from abm import CompartmentModel, MacroModel, simulate
from abm.accounting import check_run, violations_in_stored_runs
from abm.arrays.continuous.model import FastCompartmentModel
from experiments import run
from meanfield import SolverError, solve
from tests.baselines.cases import DENGUE, SEIRD

AGENTS = 2000
SHORT = {"initial_share": 0.02, "weeks": 20}
SOLUTIONS = {
    "sir": lambda: solve("sir", initial_share=0.02, days=20),
    "births and deaths": lambda: solve("sair", initial_share=0.02, days=20, death_rate=0.02),
    "groups and doses": lambda: solve(SEIRD, "doses_a_day=2000 + efficacy=0.9", days=20),
    "vectors": lambda: solve(DENGUE, days=20),
    "sir-macro": lambda: solve("us", **SHORT),
    "sir-macro with groups": lambda: solve("us-groups", "doses_a_week=1e7", **SHORT),
    "agents that take over": lambda: solve("us", weeks=40),
}
ROW = -3


def repeat_the_first_counts(path, first, last, infections):
    path.loc[path.index[ROW], [first, last]] = path[[first, last]].iloc[0]


def lose_a_person(path, first, last, infections):
    path.loc[path.index[ROW] :, last] -= 1 / AGENTS


def move_a_person_unrecorded(path, first, last, infections):
    """`departures` does not say where people left from, so it can hide as many moves."""
    hidden = path["departures"].iloc[ROW - 1] if "departures" in path else 0
    path.loc[path.index[ROW] :, [first, last]] += np.array([-1, 1]) * (hidden + 1 / AGENTS)


def record_an_infection_twice(path, first, last, infections):
    path.loc[path.index[ROW], infections] += 1 / AGENTS


def write_nan(path, first, last, infections):
    path.loc[path.index[ROW], first] = np.nan


def add_a_person_throughout(path, first, last, infections):
    path[first] += 1 / AGENTS


FAULTS = [
    repeat_the_first_counts,
    lose_a_person,
    move_a_person_unrecorded,
    record_an_infection_twice,
    write_nan,
    add_a_person_throughout,
]


def stored_violation(solution, path):
    runs = path.to_numpy(float)[np.newaxis]
    return violations_in_stored_runs(solution, AGENTS, [*path], runs, has_own_classes=False)[0]


@pytest.mark.parametrize("name", SOLUTIONS)
def test_an_error_of_one_person_is_found(name):
    solution = SOLUTIONS[name]()
    sound = simulate(solution, AGENTS)
    assert stored_violation(solution, sound) is None
    group = f"[{solution.groups.index[0]}]" if "groups" in name else ""
    channel = "infections_work" + (group if "macro" in name else "")
    columns = "S" + group, "R" + group, channel
    for fault in FAULTS:
        path = sound.copy()
        fault(path, *columns)
        assert stored_violation(solution, path), fault.__name__
        with pytest.raises(SolverError, match="failed its accounting check"):
            check_run(solution, path, AGENTS, start=len(path) - 6)


def test_the_error_says_when_and_what():
    solution = SOLUTIONS["sir-macro"]()
    path = simulate(solution, AGENTS)
    fall = round(AGENTS * (path.loc[6, "S"] - path.loc[7, "S"]))
    path.loc[7, "S"] += 1 / AGENTS
    message = f"week 7: S changes by -{fall - 1}, but the flows explain -{fall}"
    with pytest.raises(SolverError, match=message):
        check_run(solution, path, AGENTS, start=0)


def test_a_faulty_run_stops_the_command_and_is_not_stored(monkeypatch, tmp_path, cli):
    sound_run = FastCompartmentModel.run

    def faulty_run(model):
        path = sound_run(model)
        repeat_the_first_counts(path, "S", "R", None)
        return path

    monkeypatch.setattr(FastCompartmentModel, "run", faulty_run)
    result = cli("run sir --agents 2000 --runs 2 --jobs 1 --set days=20 --out here")
    assert result.exit_code != 0
    assert "accounting check" in result.output
    assert not list(tmp_path.rglob("runs-*"))


class Waning(CompartmentModel):
    def step(self):
        super().step()
        self.people.select(lambda person: person.health == "R").set("health", "S")


class Vaccinating(MacroModel):
    def step(self):
        super().step()
        self.people.select(lambda person: person.health == "S", at_most=3).set("health", "R")


@pytest.mark.parametrize(("name", "engine"), [("sir", Waning), ("sir-macro", Vaccinating)])
def test_a_mesa_subclass_may_move_people_by_hand(name, engine, tmp_path, no_figures):
    scenario = SOLUTIONS[name]().scenario.replace(initial_share=0.2)
    for _ in ("run it", "read it from the folder"):
        result = run(scenario, agents=100, runs=1, engine=engine, jobs=1, out=tmp_path)
        assert not result.ensemble.faulty_runs
    usual = run(scenario, agents=100, runs=1, engine="mesa", jobs=1)
    assert not result.ensemble.paths.equals(usual.ensemble.paths)
