"""Nothing outside a result folder is written, whatever links it holds."""

import os
import shutil
from dataclasses import replace

import pytest

from experiments import report, sweep
from experiments.reporting import html
from meanfield import InputError
from tests.support import contents

pytestmark = pytest.mark.skipif(os.name == "nt", reason="links need privileges")
FILES = [
    "report.html",
    "report.html.unfinished",
    "manifest.json.unfinished",
    "tables/sweep.csv",
    "tables/sweep.csv.unfinished",
    "figures/curves.png",
    "figures/curves.pdf.unfinished",
    "ensembles/000/runs-000001-000001.parquet.unfinished",
]


def command(out, runs=1):
    return sweep("sir", {"beta": [0.5]}, days=5, agents=100, runs=runs, jobs=1, out=out)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Its figures are blank, since drawing would take most of the time."""
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    command(tmp_path / "out")
    return tmp_path / "out"


@pytest.fixture
def outside(tmp_path):
    (tmp_path / "mine").mkdir()
    for name in ("curves.png", "sweep.csv", "thesis"):
        (tmp_path / "mine" / name).write_text("mine")
    return tmp_path / "mine"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_linked_files_are_replaced(folder, outside, link):
    shutil.move(folder / "manifest.json", outside)
    link(outside / "manifest.json", folder / "manifest.json")
    before = contents(outside)
    for attempt in (report, lambda out: command(out, runs=2)):
        for name in FILES:
            (folder / name).unlink(missing_ok=True)
            link(outside / "thesis", folder / name)
        assert "<html" in attempt(folder).report_path.read_text(encoding="utf-8")
        assert contents(outside) == before


@pytest.mark.parametrize("name", ["figures", "tables", "ensembles", "ensembles/000"])
def test_linked_folders_are_refused_before_anything_is_written(tmp_path, folder, outside, name):
    shutil.copytree(folder / name, outside, dirs_exist_ok=True, ignore=lambda *_: ["sweep.csv"])
    shutil.rmtree(folder / name)
    (folder / name).symlink_to(outside)
    before = contents(tmp_path)
    for attempt in [lambda out: command(out, runs=2)] + [report] * ("ensembles" not in name):
        with pytest.raises(InputError, match=f"{name} leads outside"):
            attempt(folder)
    assert contents(tmp_path) == before


def test_a_linked_lock_is_refused(folder, outside):
    before = contents(outside)
    for link, target in ((os.symlink, "thesis"), (os.symlink, "new"), (os.link, "thesis")):
        (folder / ".lock").unlink(missing_ok=True)
        link(outside / target, folder / ".lock")
        for attempt in (report, command):
            with pytest.raises(InputError, match="lock is a link"):
                attempt(folder)
    assert contents(outside) == before


def test_a_name_cannot_lead_out_of_the_folder(folder, outside):
    document = command(None).document
    document.parts[1] = replace(document.parts[1], name="../../mine/sweep")
    with pytest.raises(InputError, match="leads outside"):
        html.write_report(document, {}, folder)
    assert (outside / "sweep.csv").read_text() == "mine"


def test_the_folder_itself_may_be_a_link(tmp_path, folder):
    (tmp_path / "link").symlink_to(folder)
    command(tmp_path / "link", runs=2)
    assert report(tmp_path / "link").to_json()["points"][0]["runs"] == 2
