import numpy as np
import pytest
from pytest import approx
from scipy import stats

from abm import MacroModel, Person, simulate
from experiments import compare, load, run, sweep
from experiments.running import memory
from meanfield import Infection, InputError, Transition, declare
from tests.support import epiecon


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "engine"), [("us", "fast"), ("us", "mesa"), ("sair", "fast"), ("sair", "mesa")]
)
def test_a_run_depends_on_the_seed_and_its_number_alone(preset, engine):
    options = {"agents": 150, "engine": engine, "mixing": "structured", "seed": 7}
    options["initial_share"] = 0.1  # from a single case, two runs can die out alike
    one, two = (
        run(preset, runs=runs, jobs=jobs, **options).ensemble for runs, jobs in ((3, 1), (5, 2))
    )
    assert one.paths.equals(two.paths.loc[:2])
    assert one.summaries.equals(two.summaries.loc[:2])
    assert one.paths.loc[2].equals(simulate(one.solution, 150, seed=7, run=2, engine=engine))
    assert not one.paths.loc[2].equals(simulate(one.solution, 150, seed=8, run=2, engine=engine))
    assert not one.paths.loc[2].equals(one.paths.loc[1])


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["fast", "mesa"])
def test_a_fresh_process_gives_the_same_runs(tmp_path, engine):
    flags = (
        f"run us --policy optimal --agents 200 --runs 3 --set weeks=30 --engine {engine} --jobs 1"
    )
    assert epiecon(*flags.split(), "--out", tmp_path).returncode == 0
    here = run("us", "optimal", agents=200, runs=3, weeks=30, engine=engine, jobs=2)
    assert load(tmp_path)["optimal"].paths.equals(here["optimal"].paths)


@pytest.mark.slow
def test_models_and_subclasses_made_at_run_time_reach_the_workers():
    class Hermit(Person):
        def choose_hours(self):
            return 0.5

    class Hermits(MacroModel):
        person_class = Hermit

    result = run("us", engine=Hermits, agents=100, runs=4, jobs=2, weeks=5)
    assert result.ensemble.paths.xs(0.0, level="time")["hours"].tolist() == [0.5] * 4
    sis = declare(
        "sis",
        compartments="SI",
        parameters={},
        transitions=[Infection("S", "I", 0.3), Transition("I", "S", 0.1)],
        days=80,
    )
    assert run(sis, agents=5000, runs=4, jobs=2).ensemble.band("I")["mean"].iloc[-1] == approx(
        2 / 3, abs=0.03
    )
    with pytest.raises(InputError, match="must extend CompartmentModel"):
        run("sir", engine=Hermits)


def test_differences_are_paired():
    result = compare(
        "sir", {"free": "none", "late": "pulse:99,1,1", "half": 0.5}, agents=2000, runs=12, jobs=1
    )
    assert result.differences.loc[("late", "peak_infected"), ["mean", "sd"]].tolist() == [0, 0]
    free, half = (result[label].summaries["ever_infected"] for label in ("free", "half"))
    row = result.differences.loc["half", "ever_infected"]
    assert (row["low"], row["high"]) == approx(
        tuple(stats.ttest_rel(half, free).confidence_interval())
    )
    assert row["relative"] == approx(half.mean() / free.mean() - 1)
    assert row["relative_low"] < row["relative"] < row["relative_high"]
    assert row["same_sign"] == np.mean(half < free)


@pytest.mark.slow
def test_a_sweep_covers_its_grid(tmp_path):
    grid = {"beta": np.array([0.3, 0.6]), "policy": ["none", "0.5"], "agents": [500, 1000]}
    result = sweep("sir", grid, runs=3, jobs=1, out=tmp_path)
    peaks = result.points.xs("peak_infected", level="quantity")
    assert len(peaks) == 8
    assert peaks.loc[(0.6, "0.5", 500), "meanfield"] == approx(
        peaks.loc[(0.3, "none", 500), "meanfield"]
    )
    assert peaks["gap"].equals(peaks["mean"] - peaks["meanfield"])
    assert load(tmp_path).points.equals(result.points)
    assert list(sweep("us", {"kappa": [None, 1]}, runs=0).points) == ["meanfield"]


def test_jobs_are_lowered_to_fit_memory(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 1.5 * memory.PROCESS_BYTES)
    assert run("sir", runs=2, jobs=2).messages == ["Memory allows 1 of 2 jobs at a time."]
    with pytest.raises(InputError, match=r"About 24,\d\d\d,\d\d\d agents would fit"):
        run("us", agents=10**8, runs=1)
