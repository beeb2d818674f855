"""Mesa 3.5's `time` and scheduled events, in the model's own days or weeks."""

import copy
import pickle
from functools import partial

import mesa
import pytest

from abm import CompartmentModel, MacroModel, Person
from meanfield import InputError

if not hasattr(mesa.Model, "schedule_event"):
    pytest.skip("This version of Mesa schedules no events.", allow_module_level=True)

from mesa.time import Schedule


class Noting:
    noted = ()

    def note(self):
        self.noted += (self.now,)


class Days(Noting, CompartmentModel):
    pass


class Weeks(Noting, MacroModel):
    pass


def in_days(record_every=0.25, kind=Days, days=8):
    return kind("sir", 50, days=days, record_every=record_every, initial_share=0.1)


def lock_down(model):
    model.government.lever = 0.5


@pytest.mark.parametrize("record_every", [0.1, 0.25, 1, 2.5])
def test_events_happen_at_the_models_time_and_leave_the_run_as_it_is(record_every):
    model = in_days(record_every)
    for time in (0, 5, 8, 9):
        model.schedule_event(model.note, at=time)
    assert model.run().equals(in_days(record_every).run())
    assert (model.noted, model.time, model.steps) == ((0, 5, 8), 8, len(model.path()) - 1)


def test_a_scheduled_lockdown_is_the_policy_that_starts_then():
    model = in_days()
    model.schedule_event(callback := partial(lock_down, model), after=5)
    containment = model.run()["containment"]
    assert (containment[4.75], containment[5], callback.args) == (0, 0.5, (model,))


def test_a_recurring_event_does_not_drift_by_rounding():
    model = in_days(0.1, days=3)
    model.schedule_recurring(model.note, Schedule(interval=0.1))
    assert [*model.run().index[1:]] == [*model.noted]


def test_run_for_and_run_until_count_days():
    model = in_days()
    model.run_for(2)
    assert (model.now, model.time, model.steps) == (2, 2, 8)
    model.step()
    model.run_until(5)
    assert (model.now, model.time, model.steps) == (5, 5, 20)
    with pytest.warns(RuntimeWarning, match="in the past"):
        model.run_for(-1)
    with pytest.raises(InputError, match="at its horizon"):
        model.run_until(9)
    assert model.path().equals(in_days().run())


def test_the_clock_starts_when_agents_take_over():
    model = Weeks("roraima", 300, weeks=50)
    start = model.time
    assert start == model.now > 0
    model.schedule_event(model.note, at=start + 2)
    model.run_for(3)
    assert (model.noted, model.now) == ((start + 2,), start + 3)
    with pytest.raises(ValueError, match="in the past"):
        model.schedule_event(model.note, at=1)


@pytest.mark.parametrize(
    "call",
    [
        lambda model: model.schedule_event(model.note, at=1.1),
        lambda model: model.schedule_event(model.note, after=1.1),
        lambda model: model.schedule_recurring(model.note, Schedule(interval=1.1)),
        lambda model: model.run_for(1.1),
        lambda model: model.run_until(1.1),
    ],
)
def test_a_time_inside_a_step_is_refused(call):
    model = in_days()
    with pytest.raises(InputError, match=r"day 1\.1, .* from 1 to 1\.25.*`record_every`"):
        call(model)
    assert model.now == 0


def test_agents_and_reporters_see_the_models_time_and_records_keep_their_steps():
    class Planning(Person):
        def step(self):
            if self.seat == 0 and self.model.time == 1:
                self.model.schedule_event(self.model.note, after=2)

    class Reporting(Days):
        person_class = Planning
        model_reporters, agent_reporters = {"clock": "time"}, {"health": "health"}

    model = in_days(0.5, Reporting, days=4)
    path = model.run()
    assert (model.noted, [*path["clock"]]) == ((3,), [*path.index])
    assert [*model.datacollector.get_agent_vars_dataframe().index.unique("Step")] == [*range(9)]


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_has_its_own_scheduled_events(copied):
    model = in_days()
    model.schedule_recurring(model.note, Schedule(interval=3))
    model.schedule_event(_kept := partial(lock_down, model), at=5)
    model.run_until(4)
    twin = copied(model)
    path = twin.run()
    assert (twin.noted, model.noted, model.government.lever) == ((3, 6), (3,), None)
    assert path["containment"][5] == 0.5
    assert path.equals(model.run())


def test_a_scheduled_function_that_encloses_the_model_acts_on_the_copy():
    def lock():
        lock_down(model)

    (model := in_days()).schedule_event(lock, at=5)
    assert copy.deepcopy(model).run()["containment"][5] == 0.5
    assert model.government.lever is None
