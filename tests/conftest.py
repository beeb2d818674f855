import json
import os

import pytest
from typer.testing import CliRunner

from experiments.cli.parser import app
from experiments.reporting.result import Result


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::meanfield.ResultWarning")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """Whole suites run in parallel. Named files do not, since workers take seconds to start."""
    if config.args_source == pytest.Config.ArgsSource.ARGS:
        return 0
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # its idle threads would spin on busy cores
    return min(4, os.cpu_count() or 1)


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def invoke(line, *more):
        result = CliRunner().invoke(app, [*line.split(), *map(str, more)], catch_exceptions=False)
        if "--json" in line and result.exit_code == 0:
            result.json = json.loads(result.stdout)
        return result

    return invoke


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of what is stored, where drawing would take most of the time."""
    monkeypatch.setattr(Result, "write_report", lambda *_: None)
