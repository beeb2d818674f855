import re
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.text import Text
from pytest import approx

from experiments import calibrate, load, reproduce
from experiments.studies import checks
from experiments.studies.contests import MIXINGS
from experiments.studies.coordination import States
from experiments.studies.single_region import Roraima
from meanfield import load_scenario, solve
from meanfield.presets.sir_macro import EXAMPLE_REGIONS
from tests.support import contents

DATA = Path(__file__).parents[1] / "data"


def renamed_regions(path, *names):
    table = pd.read_csv(EXAMPLE_REGIONS).iloc[1 : 1 + len(names)].assign(region=names)
    table.to_csv(path, index=False)
    return path


def raw_text(result):
    """Keys, backticks and powers of ten in what a reader sees."""
    document = result.document
    texts = [document.lead, *document.notes]
    texts += [f"{part.title} {part.caption}" for part in document.parts]
    for table in document.tables.values():
        headers, rows = table.cells()
        texts += [cell for row in (headers, *rows) for cell in row]
    for name in document.charts:
        texts += [text.get_text() for text in result.figure(name).findobj(Text)]
    return {text for text in texts if re.search(r"`|\w_\w|\de-\d|\w:[a-z]| less ", text)}


def test_calibrated_files_are_scenarios(cli):
    regions = cli("calibrate example --json").json["regions"]
    expected = {
        "share_consumption": [0.1634, 0.2756, 0.2979, 0.1225, 0.2512, 0.2386],
        "share_work": [0.1736, 0.1260, 0.1435, 0.1638, 0.1362, 0.1554],
    }
    for key, values in expected.items():
        assert [region[key] for region in regions.values()] == approx(values, abs=5e-5)
    scenario = load_scenario("scenarios/ce.toml")
    assert scenario.to_keys() == regions["CE"]
    assert solve(scenario).summary["peak_mortality"] == approx(0.011)
    assert (scenario.household_size, scenario.min_initial_cases) == (3.1, 20)


def test_a_spreadsheets_table_gives_the_clean_result():
    clean, saved = calibrate("example").table, calibrate(DATA / "regions-excel-ptbr.csv").table
    assert saved.loc[["São Paulo", "Ceará"]].to_numpy() == approx(
        clean.loc[["SP", "CE"]].to_numpy()
    )


def test_region_names_stay_text_and_edits_are_kept(cli):
    names = ["<b>x</b>", "=1+1", "../x", "X"]
    files = cli("calibrate --out here --json", renamed_regions("regions.csv", *names)).json["files"]
    assert [Path(path).name for path in files.values()] == [
        "b-x-b.toml",
        "1-1.toml",
        "x.toml",
        "x-2.toml",
    ]
    assert [load_scenario(path).name for path in files.values()] == names
    assert cli("calibrate regions.csv --out here").exit_code == 0
    Path("here/x.toml").write_text("my edit")
    Path("here/1-1.toml").unlink()
    before = contents(Path("here"))
    assert cli("calibrate regions.csv --out here").exit_code == 2
    assert contents(Path("here")) == before


@pytest.mark.slow
def test_the_coordination_study_runs_on_a_users_regions(tmp_path):
    table = renamed_regions(tmp_path / "regions.csv", "=1+1", "<b>x</b>")
    result = reproduce(regions=table, runs=2, agents=5000, jobs=1, out=tmp_path / "out")
    own, shared = (
        result[f"coordination / =1+1 / {policy}"].solution
        for policy in ("optimal", "optimal:<b>x</b>")
    )
    assert own.summary["welfare"] > shared.summary["welfare"]
    assert result.contests.index.get_level_values("mixing").tolist() == [*MIXINGS]
    assert "<b>" not in result.report_path.read_text(encoding="utf-8")
    assert load(tmp_path / "out").contests.equals(result.contests)


@pytest.mark.slow
def test_a_miss_fails_unless_its_reason_is_known(cli, no_figures, monkeypatch):
    rows = cli("reproduce roraima --json").json["rows"]
    missed = [(row["quantity"], row["verdict"]) for row in rows if row["verdict"] != "matches"]
    assert missed == [("consumption_trough", "does not reproduce")]
    pd.read_csv(checks.PUBLISHED).assign(reason="").to_csv("published.csv", index=False)
    monkeypatch.setattr(checks, "PUBLISHED", "published.csv")
    assert cli("reproduce roraima").exit_code == 1


def test_a_study_is_shown_in_readers_words():
    result = reproduce("roraima", jobs=1)
    assert raw_text(result) == set()
    assert repr(result).startswith("<reproduce roraima: of 17 printed values, 16 match")
    _, rows = result.document.tables["roraima-checks"].cells()
    assert rows[4][3:8] == ["Peak case fatality", "0.9%", "0.9%", "0 pp", "0.02 pp"]


@pytest.mark.validation
def test_contests_are_shown_in_readers_words():
    result = reproduce("freitas", runs=2, agents=2000, jobs=1)
    assert raw_text(result) == set()
    assert "our best pulse minus no policy" in result.latex("agents")
    assert ("freitas", "seirs-solow", "optimal less none", "mixed") in result.contests.index
    for name in ("freitas-changes", "freitas-sweeps", "freitas-systematics"):
        assert len({axes.get_ylim() for axes in result.figure(name).axes}) == 1


def test_a_tolerance_that_admits_no_effect_gives_no_match(monkeypatch):
    study = States()
    monkeypatch.setattr(study, "ours", lambda *_: 0.0)
    rows = checks.check(study, {})
    assert "matches" not in set(rows["verdict"])
    coarse = rows[rows["verdict"] == "too coarse to test"]
    assert coarse[["scenario", "quantity"]].to_numpy().tolist() == [
        ["sp", "deaths"],
        ["rj", "deaths"],
    ]
    assert "0 match, 2 are too coarse to test" in checks.tally(rows)
    monkeypatch.setattr(study, "ours", lambda *_: 1e6)
    assert set(checks.check(study, {}).loc[coarse.index, "verdict"]) == {"FAILS"}


@pytest.mark.slow
def test_112_of_the_113_main_results_are_reproduced():
    results = {name: reproduce(name, jobs=1) for name in ("eichenbaum", "roraima", "states")}
    assert not any(result.failed for result in results.values())
    rows = pd.concat(result.checks for result in results.values())
    main = rows[rows["where"].isin(["quoted by Costa and Silva", "section 5", "tables 3 to 7"])]
    assert main["verdict"].value_counts().to_dict() == {"matches": 112, "does not reproduce": 1}
    claims = results["states"].tables["states-claims"]
    assert claims.loc["More die"].all()
    assert claims.loc["That shape", ["sp", "am", "ce", "rj"]].tolist() == list("UWUU")


@pytest.mark.slow
def test_one_percent_more_transmission_does_not_reproduce_a_paper():
    study = Roraima()
    solutions = {
        case: solve(scenario.replace(transmission=1.01 * scenario.calibration.transmission), policy)
        for case, (scenario, policy) in study.cases().items()
    }
    assert checks.FAILS in set(checks.check(study, solutions)["verdict"])


@pytest.mark.slow
def test_correcting_the_calibration_of_brazil_reverses_the_ranking_in_sao_paulo():
    claims = reproduce("corrected", jobs=1).tables["corrected-claims"]
    more_die_under_the_federal_policy = claims.loc["More die"].to_dict()
    assert more_die_under_the_federal_policy == {
        "sp": False,
        "am": True,
        "ce": True,
        "rj": True,
        "pe": True,
    }


@pytest.mark.validation
def test_all_the_papers(tmp_path):
    result = reproduce(out=tmp_path)
    rows = result.checks
    assert not result.failed
    changes = result.tables["freitas-claims"]
    assert changes["The paper's pulse"].all()
    assert changes.index[~changes["Our best pulse"]].tolist() == [
        "Starting later brings it forward"
    ]
    assert load(tmp_path).checks.equals(rows)
    assert raw_text(result) == set()
    for name in ("states-regions", "eichenbaum-policies"):
        assert len({axes.get_ylim() for axes in result.figure(name).axes[:5]}) == 1
