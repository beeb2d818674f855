"""What a command loads, since that is most of a short one's time."""

import subprocess
import sys

import pytest

from abm import simulate
from experiments import run

SCRIPT = """
import atexit, sys
from experiments.cli import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


def loaded_by(line, folder):
    command = [sys.executable, "-c", SCRIPT, *line.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, cwd=folder)
    return {*done.stderr.split()} & {"matplotlib", "mesa", "numba", "scipy.optimize"}


@pytest.mark.parametrize(("line", "needed"), [("list", set()), ("solve sir", {"scipy.optimize"})])
def test_short_commands_load_only_what_they_need(line, needed, tmp_path):
    assert loaded_by(line, tmp_path) == needed


@pytest.mark.parametrize("keys", [{}, {"transmission": "9:0.7", "behaviour": "unaware"}])
def test_runs_that_are_sent_their_calibration_are_the_same(keys):
    ensemble = run("roraima", "0.3", runs=1, weeks=60, **keys).ensemble
    own = simulate(ensemble.solution, ensemble.agents)
    assert not ensemble.handover
    assert ensemble.paths.loc[0].equals(own)


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "compare us --set weeks=30 --uncertain kappa=10%",
        "sweep sir --vary beta=0.3,0.6 --vary policy=none,0.2",
        "optimise sir --family constant --minimise peak_infected+effort --samples 2",
    ],
)
def test_workers_draw_the_figures_that_one_process_would(line, tmp_path):
    line += " --agents 500 --runs 4"
    assert "matplotlib" not in loaded_by(f"{line} --jobs 2 --out two", tmp_path)
    assert "matplotlib" in loaded_by("report two --out one", tmp_path)
    one, two = (
        {path.name: path.read_bytes() for path in (tmp_path / name).glob("figures/*.png")}
        for name in ("one", "two")
    )
    assert one
    assert [name for name in one if one[name] != two[name]] == []
