"""Folders that hold a wrong run still open, but they warn and name the run."""

import shutil

import pytest

from experiments import load
from meanfield import ResultWarning
from tests.support import ROOT, contents

DATA = ROOT / "tests/data"
FAULTY = DATA / "results-v4-faulty"
"""Version 0.4.0 made it with `run sir --agents 1000000 --runs 16 --set days=30`."""
WARNING = r"Stored run 15 of .* is wrong\. At day 29\.5 of run 15, S changes by \+989,508"


def test_loading_warns_and_leaves_the_runs_as_they_were_stored():
    with pytest.warns(ResultWarning, match=WARNING):
        result = load(FAULTY)
    assert list(result.ensemble.faulty_runs) == [15]
    assert result.ensemble.paths.loc[(15, 29.5), "S"] == result.ensemble.paths.loc[(15, 0), "S"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "command", ["report old", "run sir --agents 1000000 --runs 16 --set days=30 --out old"]
)
def test_the_report_and_the_terminal_name_the_run(command, cli, tmp_path):
    folder = shutil.copytree(FAULTY, tmp_path / "old")
    before = contents(folder / "ensembles")
    assert "Stored run 15" in cli(f"{command} --json").stderr
    assert "Stored run 15" in (folder / "report.html").read_text(encoding="utf-8")
    assert contents(folder / "ensembles") == before


def test_a_faulty_run_that_is_not_used_is_not_mentioned(cli, tmp_path, no_figures):
    shutil.copytree(FAULTY, tmp_path / "old")
    result = cli("run sir --agents 1000000 --runs 15 --set days=30 --out old --json")
    assert result.exit_code == 0
    assert "Stored run" not in result.output


@pytest.mark.slow
def test_sound_folders_of_every_format_raise_no_alarm():
    folders = [path.parent for path in DATA.glob("results-v*/*/manifest.json")]
    assert len(folders) >= 16
    for folder in folders:
        assert not any(each.faulty_runs for each in load(folder).ensembles.values()), folder
