"""What a user sees while long work goes on."""

import io
import sys
import threading

import pytest
from IPython.display import DisplayHandle

from abm import compiling
from experiments.running import local, progress
from experiments.running.progress import showing_progress, worker_folder
from experiments.running.worker_activities import reported_in
from meanfield import solve
from meanfield.core import activities
from meanfield.core.activities import working_on


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.fixture
def said(monkeypatch):
    """Every text that an activity has had."""
    texts = set()
    monkeypatch.setattr(activities, "listeners", [lambda now: texts.update(x.text for x in now)])
    return texts


def test_long_work_has_a_line_until_it_ends(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with showing_progress() as display, showing_progress(True) as inner:
        assert inner is display
        with working_on("Reading [cases]") as say:
            monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
            assert "Reading" not in display.as_text()
            monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
            say("half")
            assert "Reading [cases]: half" in display.as_text()
        assert "Reading" not in display.as_text()
        assert "Working" in display.as_text()
    assert "Working" not in display.as_text()


@pytest.mark.parametrize(("stream", "wanted"), [(Terminal, False), (io.StringIO, None)])
def test_nothing_is_shown_if_it_is_turned_off_or_goes_to_a_file(stream, wanted, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    with showing_progress(wanted) as display:
        display.add_task("Runs", total=2)
        assert worker_folder() is None
    assert not sys.stderr.getvalue()


def seen_by_the_display(folder):
    with working_on("Counting"):
        return [each.text for each in reported_in(folder)]


def test_workers_report_what_they_are_busy_with(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with showing_progress():
        folder = worker_folder()
        seen = list(local.as_finished(seen_by_the_display, [folder] * 2, jobs=2))
        assert all("Counting" in each for each in seen)
        assert not reported_in(folder)
    assert not folder.exists()


def test_a_notebook_shows_plain_text_and_clears_it(monkeypatch):
    shown, is_shown = [], threading.Event()

    def show(_, data, raw):
        shown.append(data["text/plain"])
        if "Counting" in shown[-1]:
            is_shown.set()

    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0.01)
    monkeypatch.setattr(DisplayHandle, "display", show)
    monkeypatch.setattr(DisplayHandle, "update", show)
    with showing_progress(), working_on("Counting"):
        assert is_shown.wait(60)
    assert shown[-1] == ""


def test_a_log_file_gets_the_state_of_long_work(monkeypatch):
    is_logged = threading.Event()

    class Log(io.StringIO):
        def flush(self):
            if "Runs" in self.getvalue():
                is_logged.set()

    monkeypatch.setattr(sys, "stderr", Log())
    monkeypatch.setattr(progress, "LOG_SECONDS", 0.01)
    with showing_progress(True) as display:
        display.add_task("Runs", total=2)
        assert is_logged.wait(60)


def test_compiling_is_one_unbroken_activity_even_if_a_kernel_calls_another(monkeypatch):
    def marked(function):
        function.__qualname__ += f"_{compiling.SOURCES}"  # as `kernel` does, without its cache
        return compiling.helper(function)

    double = marked(lambda number: 2 * number)
    outer, states = marked(lambda number: double(number) + 1), []
    monkeypatch.setattr(activities, "listeners", [lambda now: states.append({x.text for x in now})])
    assert outer(2) == 5
    assert states == [{compiling.COMPILING}] * 3 + [set()]
    outer(3)
    assert len(states) == 4


def test_a_planner_says_how_far_it_has_come(said):
    solve("us", "optimal", weeks=23, transmission=0.7)
    assert "Searching for the optimal policy, attempt 1 of 3" in said
