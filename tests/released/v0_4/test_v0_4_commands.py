"""The flags and JSON of the commands, and the folders that they write."""

import shutil
from pathlib import Path

import pytest
from pytest import approx

import epiecon

pytestmark = pytest.mark.slow
SIR = "sir --set initial_share=0.02 --set population=10000 --set days=20 --set record_every=2"
MACRO = "--set weeks=8 --set initial_share=0.05 --set transmission=0.6"
OPTIONS = "--seed 3 --jobs 1 --out here"


def holds(content, keys):
    return set(keys.split()) <= set(content)


def test_solve_with_groups_interventions_and_dates(command):
    shutil.copy(Path(__file__).with_name("town.toml"), "town.toml")
    found = command(
        "solve town.toml --set groups.60+.gamma=0.05 --set start_date=2030-03-01",
        *("--policy", "containment.60+=0.5 + close.work=pulse:2030-03-05,10,0.5"),
    )
    assert holds(found, "summary status residual details warnings analyses notes folder")
    assert holds(found, "start_date dates")
    assert found["groups"]["60+"]["ever_infected"] < found["groups"]["young"]["ever_infected"]
    limit = command(f"solve {SIR} --limit households")["summary"]["ever_infected"]
    assert limit < command(f"solve {SIR}")["summary"]["ever_infected"]


def test_compare_with_groups_and_uncertainty(command):
    found = command(
        f"compare us-groups {MACRO} --policy none --policy optimal --engine counts --agents 5000",
        *f"--runs 2 --uncertain kappa=uniform:0.5,1 --planner informed {OPTIONS}".split(),
    )
    assert (found["baseline"], found["planner"]) == ("none", "informed")
    assert "kappa" in found["uncertain"]
    policy = found["policies"]["optimal"]
    assert holds(policy, "meanfield agents runs extinct_runs groups capped")
    assert holds(policy["agents"]["deaths"], "mean sd low high")
    assert holds(policy["groups"]["old"], "meanfield agents")
    keys = "mean low high people relative same_sign"
    assert holds(found["differences"]["optimal"]["deaths"], keys)
    assert holds(found["group_differences"]["optimal"]["old"]["deaths"], "mean low high")
    assert holds(found["ranking"]["welfare"]["optimal"], "wins wins_low wins_high regret")
    assert holds(found["spread"]["none"]["deaths"], "sd doubt_sd chance_sd doubt_share")
    assert Path("here/report.html").exists()
    stored = epiecon.load("here")
    assert len(stored["optimal"].draws) == 2
    mean = stored.differences.loc[("optimal", "deaths"), "mean"]
    assert mean == approx(found["differences"]["optimal"]["deaths"]["mean"])


def test_run_in_binomial_steps_with_uncertainty(command):
    found = command(
        f"run {SIR} --engine counts:0.5 --runs 2 --uncertain beta=10% --planner blind {OPTIONS}",
        *("--set", "start_date=2030-03-01"),
    )
    assert holds(found, "meanfield agents runs extinct_runs uncertain planner spread")
    assert holds(found, "start_date dates agents_dates notes folder")
    assert found["runs"] == epiecon.load("here").ensemble.runs == 2


def test_sensitivity(command):
    found = command(
        f"sensitivity us {MACRO} --uncertain transmission=5% --uncertain kappa=uniform:0.5,1",
        *f"--policy none --policy 0.1 --outcome deaths --draws 16 {OPTIONS}".split(),
    )
    assert holds(found, "uncertain planner baseline indices break_even notes folder")
    assert isinstance(found["break_even"], list)
    index = found["indices"]["0.1 minus none"]["deaths"]["transmission"]
    assert holds(index, "first first_low first_high total total_low total_high")
    stored = epiecon.load("here").indices.loc[("0.1 minus none", "deaths", "transmission")]
    assert stored["total"] == approx(index["total"])


def test_optimise(command):
    found = command(
        f"optimise us {MACRO} --family pulse --lever close.work --beside 0.1 --range start=0",
        *("--range", "length=6", "--range", "rate=0.1,0.9", "--budget", 15, "--samples", 2),
        *("--minimise", "ever_infected + 0.01 * effort", "--require", "deaths <= 50%"),
        *f"--uncertain transmission=5% --engine counts --agents 50000 --runs 2 {OPTIONS}".split(),
        codes=(0, 1),
    )
    assert holds(found, "policy summary status numbers scores limits frontier baseline outcomes")
    assert holds(found["search"], "score gain tried samples")
    assert holds(found["numbers"]["rate"], "value low high")
    assert holds(found["scores"]["found"], "score gain low high")
    assert epiecon.load("here").policy == found["policy"]
    assert "summary" in command(f"solve us {MACRO}", "--policy", found["policy"])


def test_fit_and_its_folder_as_a_scenario(command):
    found = command(
        "fit sir boarding-school --observe in_bed=I --estimate beta=normal:2,1 --estimate gamma "
        "--set population=763 --set initial_share=1/763 --set gamma=0.5 "
        f"--noise negbin --hold-out 2 --steps 50 --engine curve {OPTIONS}",
        codes=(0, 1),
    )
    assert holds(found, "status priors log_likelihood log_likelihood_error steps particles")
    assert holds(found, "not_identified at_bound far_from_prior misfits data held_out not_fitted")
    assert holds(found["parameters"], "beta gamma I.dispersion")
    beta = found["parameters"]["beta"]
    assert holds(beta, "best mean sd median low high r_hat effective_size prior_share")
    assert 1.4 < beta["best"] < 2.2
    assert epiecon.load("here").parameters.loc["beta", "best"] == approx(beta["best"])
    assert epiecon.load_scenario("here").beta == approx(beta["best"])
    assert command("solve here --policy fitted")["summary"]["ever_infected"] > 0.5


def test_fit_chooses_rows_and_scores_with_the_particle_filter(command):
    rows = [
        f"{place},2030-03-{day:02},{cases}"
        for day in range(1, 11)
        for place, cases in (("here", 25), ("there", 0))
    ]
    Path("cases.csv").write_text("\n".join(["place,date,new_cases", *rows]), encoding="utf-8")
    found = command(
        "fit sir cases.csv --observe new_cases=cases:dispersion=0.1 --where place=here "
        "--since 2030-03-02 --until 2030-03-08 --set start_date=2030-03-01 "
        "--set population=5000 --set initial_share=0.02 --set beta=0.3 --set days=10 "
        f"--policy 0.2 --engine counts --particles 50 {OPTIONS}",
    )
    assert (found["status"], found["particles"]) == ("nothing estimated", 50)
    assert list(epiecon.load("here").predictions.loc["cases", "observed"]) == [25] * 7


@pytest.mark.parametrize(
    "line",
    [
        "fit sir absent.csv --observe a=I",
        "optimise sir --family nothing --maximise effort",
        "sensitivity sir --uncertain nothing=10%",
        "run sir --engine counts:0",
    ],
)
def test_bad_input_exits_2_and_writes_nothing(command, line):
    assert command(line, codes=(2,)) is None
    assert not list(Path().rglob("*.html"))
