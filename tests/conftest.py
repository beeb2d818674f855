import gc
import json
import os
import shutil
from importlib.util import find_spec

import pytest
from typer.testing import CliRunner

from experiments.cli.parser import app
from experiments.reporting.result import Result

QUIET_CHROMIUM = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


def pytest_configure(config):
    config.addinivalue_line("filterwarnings", "ignore::meanfield.ResultWarning")
    gc.set_threshold(50_000)  # the usual 700 spends a tenth of numba's time on looking for cycles


def pytest_collection_finish():
    gc.freeze()  # the libraries and the tests live to the end, so no collection need visit them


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
def page():
    """A page of a headless Chromium."""
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and all(map(find_spec, ("playwright", "solara", "jupyterlab")))):
        give_up = pytest.fail if os.environ.get("CI") else pytest.skip
        give_up("needs chromium on PATH, playwright, and the app and notebooks extras")
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=90_000)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET_CHROMIUM)
        page = browser.new_page(viewport={"width": 1280, "height": 720})
        page.set_default_timeout(90_000)
        yield page
        browser.close()


@pytest.fixture
def no_figures(monkeypatch):
    """For tests of what is stored, where drawing would take most of the time."""
    monkeypatch.setattr(Result, "write_report", lambda *_: None)
