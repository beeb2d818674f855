import json
import subprocess
import sys
from importlib.metadata import entry_points
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

import experiments

HERE = Path(__file__).parent
SHORT = "--set days=10 --set record_every=1 --set initial_share=10%"
MACRO = "--set weeks=8 --set initial_share=1/20 --behaviour planned --mixing households"
ENSEMBLE = "--runs 2 --seed 3 --jobs 1 --out here"
slow = pytest.mark.slow


@pytest.fixture
def epiecon(tmp_path, monkeypatch, capsys):
    """The installed command, in this process and an empty folder. It returns the JSON."""
    monkeypatch.chdir(tmp_path)
    (script,) = entry_points(group="console_scripts", name="epiecon")

    def call(line, *more, code=0):
        monkeypatch.setattr(sys, "argv", ["epiecon", *line.split(), *map(str, more), "--json"])
        try:
            script.load()()
            status = 0
        except SystemExit as stop:
            status = stop.code or 0
        out, err = capsys.readouterr()
        assert status == code, err
        return json.loads(out) if code == 0 else err

    return call


@pytest.fixture(scope="module")
def scheduler():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as cluster:
        yield cluster.scheduler_address


def holds(content, keys):
    return set(keys.split()) <= set(content)


def is_a_run(content):
    spread = content["agents"]["ever_infected"]
    return (
        holds(content["meanfield"], "peak_infected peak_time ever_infected")
        and holds(spread, "mean sd low high")
        and spread["low"] <= spread["high"]
        and 0 <= content["extinct_runs"] <= content["runs"]
    )


def test_list(epiecon):
    assert holds(epiecon("list")["scenarios"], "us roraima sir seir-icu")
    assert epiecon("list us --out here")["keys"]["kappa"]["value"] == 0.9
    assert list(Path("here").glob("*.csv"))


def test_solve(epiecon):
    found = epiecon("solve us --policy 0.3 --set weeks=20 --behaviour unaware")
    assert holds(found, "summary status residual details warnings analyses notes folder")
    assert found["summary"]["peak_containment"] == approx(0.3)
    assert epiecon("solve --set days=5", HERE / "seird.py")["details"]["r0"] == approx(2.4)
    assert not list(Path().iterdir())


def test_exit_codes(epiecon):
    assert "kapa" in epiecon("solve us --set kapa=1", code=2)
    assert "kappa" in epiecon("solve us --set kappa=1e6 --behaviour unaware", code=1)


@slow
def test_solve_with_optimal_policies(epiecon):
    own = epiecon("solve --policy optimal --out here", HERE / "macro.toml")
    borrowed = epiecon("solve", HERE / "macro.toml", "--policy", f"optimal:{HERE / 'macro.toml'}")
    assert own["summary"]["peak_containment"] > 0
    assert borrowed["summary"]["deaths"] == approx(own["summary"]["deaths"], rel=1e-3)
    assert Path(own["folder"], "report.html").exists()


@slow
def test_run_and_report(epiecon):
    found = epiecon(f"run us --policy trigger:0.02,0.01,0.5 --agents 1e3 --engine fast {MACRO}")
    folder = Path(found["folder"])
    assert is_a_run(found)
    assert (found["runs"], folder.parent) == (100, Path("results"))
    assert epiecon("report --out there", folder) == found
    for name in ("report.html", "figures/curves.png", "figures/curves.pdf", "tables/policy-1.csv"):
        assert (folder / name).exists()
        assert Path("there", name).exists()
    manifest = json.loads((folder / "manifest.json").read_bytes())
    assert holds(manifest, "format_version command seed runs engine ensembles settings versions")
    assert holds(manifest["ensembles"][0], "label scenario policy agents notes")
    runs = pd.concat(map(pd.read_parquet, folder.glob("ensembles/000/runs-*.parquet")))
    assert holds(runs, "run time S I R D")
    assert runs["run"].nunique() == 100


@slow
def test_runs_that_die_out(epiecon):
    """Each run dies out with a chance near a half, so none or all of 60 never do."""
    found = epiecon(
        "run sir --set beta=0.2 --set initial_share=0.001 --set days=300 --set record_every=10 "
        "--agents 1000 --runs 60 --jobs 1"
    )
    assert 0 < found["extinct_runs"] < 60
    outbreaks = found["agents_given_outbreak"]["ever_infected"]
    assert outbreaks["mean"] > found["agents"]["ever_infected"]["mean"]


@slow
def test_compare(epiecon):
    found = epiecon(
        f"compare us --policy none --policy pulse:1,3,0.5 --agents 100 --engine mesa {MACRO} "
        f"{ENSEMBLE}"
    )
    assert (list(found["policies"]), found["baseline"]) == (["none", "pulse:1,3,0.5"], "none")
    assert all(map(is_a_run, found["policies"].values()))
    difference = found["differences"]["pulse:1,3,0.5"]["ever_infected"]
    assert holds(difference, "mean low high people relative same_sign")


@slow
def test_converge(epiecon):
    found = epiecon(
        f"converge sir --policy 0.2 --sizes 100,400 --limit households --mixing households "
        f"--accuracy 0.1 --engine fast {SHORT} {ENSEMBLE}"
    )
    assert holds(found, "slope slope_interval bias_p_value reasons coverage small_numbers advice")
    assert (found["sizes"], len(found["errors"])) == ([100, 400], 2)
    assert found["converged"] in (True, False)


@slow
def test_sweep(epiecon):
    found = epiecon(
        f"sweep us --vary kappa=0,1 --policy 0.1 --agents 100 --engine fast {MACRO} {ENSEMBLE}"
    )
    assert found["keys"] == ["kappa"]
    assert [point["values"] for point in found["points"]] == [{"kappa": 0}, {"kappa": 1}]
    assert all(map(is_a_run, found["points"]))


@slow
def test_calibrate(epiecon):
    found = epiecon("calibrate --out made", HERE / "regions.csv")
    assert found["regions"]["SP"]["population"] == 45_919_049
    assert found["details"]["SP"]["kappa"] == found["regions"]["SP"]["kappa"]
    assert Path(found["files"]["SP"]) == Path("made/sp.toml")


@slow
def test_reproduce(epiecon):
    Path("regions").mkdir()
    for name, kappa in (("A", "0.9"), ("B", "1.5")):
        text = (HERE / "macro.toml").read_text().replace('"A"', f'"{name}"').replace("0.9", kappa)
        Path(f"regions/{name}.toml").write_text(text)
    found = epiecon(f"reproduce coordination --regions regions --federal B --full {ENSEMBLE}")
    assert holds(found, "passed rows agents tables")
    assert {row["agents"] for row in found["agents"]} == {2000}


@pytest.mark.parametrize(
    "line",
    [
        "run us",
        "compare us",
        "converge us --behaviour planned",
        "sweep us --vary kappa=1,2",
        "reproduce roraima",
    ],
)
def test_the_other_flags_are_parsed(epiecon, line):
    """The bad size stops each command after parsing, before it connects."""
    assert "at least 2" in epiecon(f"{line} --scheduler nowhere --agents 0", code=2)


@slow
def test_a_scheduler(epiecon, scheduler):
    found = epiecon(f"run sir --agents 100 {SHORT} --runs 2 --scheduler {scheduler}")
    options = {"agents": 100, "runs": 2, "days": 10, "record_every": 1, "initial_share": 0.1}
    with pytest.importorskip("distributed").Client(scheduler) as client:
        for where in ({"scheduler": client}, {"jobs": 1}):
            assert experiments.run("sir", **options, **where).to_json()["agents"] == found["agents"]


@slow
def test_app():
    pytest.importorskip("solara")
    command = [sys.executable, "-m", "experiments", "app", "--port", "0", "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any("http://127.0.0.1:" in line for line in process.stdout)
        finally:
            process.kill()
