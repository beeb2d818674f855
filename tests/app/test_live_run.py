import gc
import weakref

import pytest

pytest.importorskip("solara")

from experiments.app import captions
from experiments.app.controls import CHOICES
from experiments.app.live_run import LiveRun, Settings
from meanfield.errors import InputError
from meanfield.presets import PRESETS


def advance(run, weeks):
    for _ in range(weeks):
        run.step()
    return run.path


@pytest.fixture
def run():
    run = LiveRun(Settings(agents=200))
    yield run
    run.close()


def test_reset_replays_the_seed_and_keeps_the_last_run(run):
    first = advance(run, 8)
    run.reset()
    run.reset()
    assert run.model.week == 0
    assert run.previous.equals(first)
    assert advance(run, 8).equals(first)


def test_other_settings_start_a_new_run(run):
    first = advance(run, 8)
    run.reset()
    run.change(seed=1)
    assert run.previous is None
    assert not advance(run, 8).equals(first)


def test_bad_settings_leave_the_run_as_it_was(run):
    advance(run, 2)
    with pytest.raises(InputError, match="0 or more"):
        run.change(seed=-1)
    assert (run.settings.seed, run.model.week) == (0, 2)


def test_discarded_models_are_freed(run):
    model = weakref.ref(run.model)
    run.reset()
    gc.collect()
    assert model() is None


def test_the_lever_acts_from_the_next_week_until_released(run):
    for rate in (None, 0.5, None):
        run.move_lever(rate)
        advance(run, 2)
    assert run.path["containment"].dropna().tolist() == [0, 0, 0.5, 0.5, 0, 0]


def test_the_page_says_what_the_curves_assume_once_the_lever_has_moved(run):
    advance(run, 3)
    assert captions.lever_warning(run) == ""
    run.move_lever(1.0)
    advance(run, 2)
    run.move_lever(None)
    assert "week 3. The dashed curves still assume no containment" in captions.lever_warning(run)
    run.reset()
    assert captions.lever_warning(run) == ""


def test_planned_agents_keep_their_hours_and_the_page_says_so(run):
    run.change(behaviour="planned")
    free = advance(run, 1)["hours"].iloc[0]
    run.reset()
    run.move_lever(1.0)
    assert advance(run, 1)["hours"].iloc[0] == free
    assert "keep their hours" in captions.lever_warning(run)


def test_the_notes_say_how_the_scenario_was_fitted(run):
    assert any("start with 20 cases" in note for note in captions.notes(run))


def test_a_run_stops_at_the_horizon(run):
    run.change(scenario="sp")
    assert len(advance(run, 152)) == 151
    assert captions.progress(run) == "Week 150, the last"


def test_every_sir_macro_preset_is_offered():
    macro = {name for name, preset in PRESETS.items() if preset.build().model == "sir-macro"}
    assert set(CHOICES["scenario"][1]) == macro
