"""Ctrl-C gives one line wherever it arrives, and the same command then continues."""

import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import epiecon
from experiments.cli.shell import RESUME
from experiments.inference import best_fit, outcome, predictions
from experiments.running import execution, interrupts, trials
from experiments.storage.folder import Folder
from meanfield import InputError, SolverError
from tests.support import COMMAND

ONE_LINE = f"Interrupted. {RESUME}\n"
WHAT_A_FIT_READ = (
    "in_bed (as I): 14 readings, day 1 to day 14, from 3 to 298, with a sum of 1,559.\n"
)
FIT = (
    "fit sir boarding-school --observe in_bed=I --noise poisson --estimate beta --steps 100 "
    "--set population=763 --set days=14 --set gamma=0.5 --json"
)


@pytest.fixture(autouse=True)
def _ctrl_c_is_on():
    """A shell turns it off for what it runs in the background."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press():
    signal.raise_signal(signal.SIGINT)


def press_in(patch, owner, name, at_call, how=press):
    """Returns the list of the function's calls."""
    function, calls = getattr(owner, name), []

    def interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == at_call:
            how()
        return function(*arguments)

    patch.setattr(owner, name, interrupted)
    return calls


def assert_one_line(result):
    assert (result.exit_code, result.stdout, result.stderr.removeprefix(WHAT_A_FIT_READ)) == (
        130,
        "",
        ONE_LINE,
    )


def dropped():
    with suppress(KeyboardInterrupt):
        press()
    print("Exception ignored in a callback", file=sys.stderr)


def turned_into(error):
    def library():
        dropped()
        raise error

    return library


LIBRARIES = {
    "passes it on": press,
    "drops it": dropped,
    "raises SystemError": turned_into(SystemError("returned a result with an exception set")),
    "seems to fail": turned_into(SolverError("no equilibrium")),
    "seems to get bad input": turned_into(InputError("the file is damaged")),
}


@pytest.mark.parametrize("library", LIBRARIES)
def test_a_study_keeps_what_was_finished_whatever_a_library_does(cli, no_figures, library):
    line = "sweep sir --vary beta=0.3,0.4,0.5 --runs 0 --set days=5 --jobs 1 --out here"
    with pytest.MonkeyPatch.context() as patch:
        press_in(patch, execution, "solve_parsed", 2, LIBRARIES[library])
        assert_one_line(cli(line))
    assert [path.parent.name for path in Path("here").rglob("curve.parquet")] == ["000"]
    assert cli(line).exit_code == 0


def test_a_dropped_interrupt_is_raised_again_in_long_work():
    def work():
        dropped()
        for _ in range(3000):
            time.sleep(0.01)
        finished.append(True)

    finished, stderr = [], sys.stderr
    with pytest.raises(KeyboardInterrupt), interrupts.interruptible():
        work()
    assert not finished
    assert sys.stderr is stderr
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_second_interrupt_lets_the_clean_up_finish():
    def work():
        try:
            press()
        finally:
            press()
            stored.append(True)

    stored = []
    with pytest.raises(KeyboardInterrupt), interrupts.interruptible():
        work()
    assert stored


def test_a_programs_own_handler_and_its_threads_are_left_alone():
    def work():
        return epiecon.run("sir", engine="counts", agents=100, runs=2, days=2, jobs=1).ensemble.runs

    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(work).result() == 2
    seen = []
    signal.signal(signal.SIGINT, lambda *_: seen.append(True))
    with interrupts.interruptible():
        press()
    assert seen


def test_each_optimal_policy_is_stored_before_the_next_is_sought(cli, no_figures):
    line = "sweep us --vary weeks=10,11 --policy optimal --runs 0 --jobs 1 --out here"
    with pytest.MonkeyPatch.context() as patch:
        calls = press_in(patch, execution, "find_optimum", 2)
        assert_one_line(cli(line))
        assert cli(line).exit_code == 0
    assert [asked.scenario.weeks for (asked,) in calls] == [10, 11, 11]


@pytest.mark.slow
def test_a_fit_that_is_interrupted_in_every_phase_ends_as_if_it_were_not(cli, no_figures):
    line = f"{FIT} --jobs 1 --out"
    phases = [
        (best_fit, "_local_mode", 2, []),
        (best_fit, "_walkers", 2, []),
        (outcome, "walk", 6, ["start", "steps-0000000"]),
        (predictions, "predicted", 2, ["start", "steps-0000000", "steps-0000050"]),
    ]
    for owner, name, at_call, stored in phases:
        with pytest.MonkeyPatch.context() as patch:
            press_in(patch, owner, name, at_call)
            assert_one_line(cli(line, "here"))
        assert Folder.open(Path("here")).part_names("*") == stored
    resumed, whole = cli(line, "here"), cli(line, "whole")
    assert "2 rounds of steps were already in" in resumed.stderr
    assert json.loads(resumed.stdout)["parameters"] == json.loads(whole.stdout)["parameters"]


@pytest.mark.slow
def test_trials_are_kept_even_if_storing_them_is_interrupted(cli, no_figures, monkeypatch):
    monkeypatch.setattr(trials, "STORE_SECONDS", -1)
    line = "sensitivity sir --uncertain beta=10% --uncertain gamma=10% --draws 16"
    line = f"{line} --set days=40 --jobs 1 --json --out"
    with pytest.MonkeyPatch.context() as patch:
        press_in(patch, Folder, "write_part", 1)
        assert_one_line(cli(line, "here"))
    resumed, whole = cli(line, "here"), cli(line, "whole")
    assert "trials were already in" in resumed.stderr
    assert resumed.stdout.replace('"here', '"whole') == whole.stdout


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="POSIX signals")
def test_workers_that_are_still_starting_print_nothing(tmp_path):
    """A terminal sends Ctrl-C to the workers too."""

    def is_importing(child):
        with suppress(psutil.Error):
            return "LokyProcess" in " ".join(child.cmdline()) and child.memory_info().rss > 30e6

    process = subprocess.Popen(
        [*COMMAND, *FIT.split(), "--jobs", "2", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    while process.poll() is None:
        if any(map(is_importing, psutil.Process(process.pid).children())):
            os.killpg(process.pid, signal.SIGINT)
            break
        time.sleep(0.01)
    _, errors = process.communicate(timeout=120)  # the pipe closes when the workers are gone too
    assert (process.returncode, errors) == (130, WHAT_A_FIT_READ + ONE_LINE)
