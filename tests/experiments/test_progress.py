"""What a user sees while long work goes on."""

import io
import sys
import threading

import pytest
from IPython.display import DisplayHandle
from rich.console import Console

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


def picture(display):
    Console(file=(text := io.StringIO()), width=100).print(display)
    return text.getvalue()


def test_long_work_has_a_line_until_it_ends(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    with showing_progress() as display, showing_progress(True) as inner:
        assert inner is display
        with working_on("Reading [cases]") as say:
            monkeypatch.setattr(progress, "QUIET_SECONDS", 3600)
            assert "Reading" not in picture(display)
            monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
            say("half")
            assert "Reading [cases]: half" in picture(display)
        assert "Reading" not in picture(display)
        assert "Working" in picture(display)
    assert "Working" not in picture(display)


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


def test_the_first_run_of_a_kernel_is_an_activity(said):
    def double(number):
        return 2 * number

    double.__qualname__ += f"_{compiling.SOURCES}"  # as `kernel` does, which would also cache it
    compiled = compiling.helper(double)
    assert compiled(2) == 4
    assert said == {compiling.COMPILING}
    assert not activities.under_way()
    said.clear()
    compiled(3)
    assert not said


def test_a_planner_says_how_far_it_has_come(said):
    solve("us", "optimal", weeks=23, transmission=0.7)
    assert "Searching for the optimum from start 1 of 3" in said
