"""Groups and levers in the commands, their reports and their folders."""

import csv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats

from experiments import compare, load, run, solve, sweep
from meanfield import InputError
from tests.groups.cases import AGES, CONTACTS

SMALL = {"agents": 2000, "runs": 4, "jobs": 1, "weeks": 12, "initial_share": 0.05}
LEVERS = "0.3 + containment.old=0 + transfer=equal + doses_a_week=1e7 + priority=old + repeat=true"


def test_differences_by_group_are_paired_and_add_up():
    result = compare("us-groups", {"none": "none", "levers": LEVERS}, **SMALL)
    table = result.group_differences.loc["levers"]
    cases = [
        sum(result[label].column(f"infections_{name}[old]")[:, :-1].sum(axis=1) for name in names)
        for label in ("levers", "none")
        for names in [("consumption", "work", "home", "community")]
    ]
    interval = stats.ttest_rel(*cases).confidence_interval()
    assert table.loc[("old", "ever_infected"), ["low", "high"]].tolist() == approx(
        np.divide(interval, 0.15)
    )
    for key in ("ever_infected", "deaths", "welfare"):
        parts = table.xs(key, level="quantity")[["meanfield", "mean"]].T @ [0.55, 0.3, 0.15]
        whole = result.differences.loc[("levers", key), ["meanfield", "mean"]]
        assert parts.tolist() == approx(whole.tolist())
    found = result.to_json()
    assert found["group_differences"]["levers"]["old"]["deaths"]["mean"] == approx(
        table.loc[("old", "deaths"), "mean"]
    )
    assert found["policies"]["none"]["groups"]["old"].keys() >= {"meanfield", "agents"}


def test_a_groups_consumption_equivalent_is_what_a_tax_costs_it():
    """With no epidemic, a tax μ takes c and n to 1/√(1 + μ), for as long as it lasts."""
    calm = SMALL | {"transmission": 0, "base_fatality": 0, "kappa": 0, "initial_share": 1e-3}
    calm |= {"groups.old.base_fatality": 0}
    result = compare("us-groups", ["none", "containment.remote=0.5"], **calm)
    weekly = -np.log(1.5) / 2 + (1 - 1 / 1.5) / 2
    expected = np.expm1(weekly * (1 - 0.96 ** (12 / 52)))
    table = result.group_differences.droplevel("policy")["meanfield"].unstack()
    assert table.loc["remote", "consumption_equivalent"] == approx(expected, rel=1e-3)
    assert table.loc["remote", "consumption_weeks"] == approx(12 * (1.5**-0.5 - 1), rel=1e-3)
    assert table.loc["old", "consumption_equivalent"] == approx(0, abs=1e-12)


def test_a_folder_resumes_only_with_the_same_groups_and_levers(tmp_path, no_figures):
    keys = SMALL | {"out": tmp_path, "contacts": CONTACTS}
    run("us-groups", LEVERS, **keys | {"runs": 2})
    whole = run("us-groups", LEVERS, **keys | {"out": None}).ensemble
    assert run("us-groups", LEVERS, **keys).ensemble.paths.equals(whole.paths)
    assert load(tmp_path).ensemble.group_summaries.equals(whole.group_summaries)
    assert load(tmp_path).ensemble.solution.policy == whole.solution.policy
    for policy, changed in [
        (LEVERS, {"groups.old.income": 1}),
        (LEVERS, {"contacts": np.transpose(CONTACTS)}),
        (LEVERS.replace("true", "false"), {}),
    ]:
        with pytest.raises(InputError, match=r"groups|contacts|repeat"):
            run("us-groups", policy, **keys | changed)


def test_solve_and_sweep_give_each_group(cli, no_figures):
    found = cli("solve us-groups --set weeks=30 --set groups.old.exposure_other=1 --json").json
    direct = solve("us-groups", weeks=30, **{"groups.old.exposure_other": 1}).solution
    assert found["groups"] == direct.groups.to_dict("index")
    swept = sweep("us-groups", {"groups.old.exposure_other": [0.6, 1]}, runs=0, weeks=30)
    deaths = swept.tables["groups"]["meanfield"].xs(("old", "deaths"), level=[1, 2])
    assert deaths.iloc[0] < deaths.iloc[1] == found["groups"]["old"]["deaths"]
    line = "sweep sir --runs 0 --json --vary policy=isolate=0.2,isolate=0.4"
    first, second = (each["meanfield"]["peak_infected"] for each in cli(line).json["points"])
    assert first > second


def test_capped_chances_are_counted_and_reported():
    keys = SMALL | {"mixing": "households", "home_fraction": 1, "initial_share": 0.2}
    crowded, calm = (run("us", transmission=each, **keys) for each in (1.9, 0.9))
    count = crowded.to_json()["capped"]
    assert count == round(2000 * np.nansum(crowded.ensemble.column("capped"))) > 0
    assert any(f"was capped, {count:,} times" in each for each in crowded.warnings)
    assert calm.to_json()["capped"] == 0


@pytest.mark.slow
def test_names_stay_text(cli):
    names = ["=1+1", "<b>x</b> [red]", r"../$\a$_%"]
    rows = pd.DataFrame(AGES).assign(name=names)
    rows.to_csv("groups.csv", index=False)
    line = "compare us --set groups=groups.csv --set weeks=12 --agents 999 --runs 2 --jobs 1"
    policy = f"containment.{names[1]}=0.5 + isolate=0.2"
    result = cli(f"{line} --out here --policy none --policy", policy)
    assert all(name in result.stdout for name in names)
    page = Path("here/report.html").read_text(encoding="utf-8")
    assert "<b>x" not in page
    assert "&lt;b&gt;x" in page
    for table in Path("here/tables").glob("*.csv"):
        cells = csv.reader(table.read_text(encoding="utf-8-sig").splitlines())
        assert not any(cell.startswith("=") for row in cells for cell in row)
    assert {"groups", "who-gains", "levers"} <= {
        path.stem for path in Path("here/figures").iterdir()
    }
    assert {path.name for path in Path().iterdir()} == {"here", "groups.csv"}
    assert [*load("here")["none"].solution.groups.index] == names
