"""Mesa's data collector, `batch_run` and `SolaraViz`, on our models as they are."""

import mesa
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm import CompartmentModel, MacroModel, simulate
from meanfield import InputError, solve

CASES = [
    (MacroModel, "us", {"weeks": 6, "initial_share": 0.1}),
    (CompartmentModel, "sir", {"days": 6, "record_every": 1, "initial_share": 0.1}),
]
both = pytest.mark.parametrize(("base", "name", "keys"), CASES)


def ill(model):
    return model.people.get("health").count("I")


@both
def test_the_collector_holds_the_path_at_every_step(base, name, keys):
    model = base(solve(name, **keys), 100)
    while True:
        table = model.datacollector.get_model_vars_dataframe()
        assert table.set_index("time").equals(model.path())
        if not model.running:
            break
        model.step()
    assert len(table) == 7


@pytest.mark.parametrize("name", ["sair-spending", "seir-icu", "seirs-solow"])
def test_a_model_with_an_economy_or_a_ward_has_a_row_before_its_first_step(name):
    model = CompartmentModel(name, 100, initial_share=0.1)
    assert model.datacollector.get_model_vars_dataframe()["S"].tolist() == [0.9]


@both
def test_reporters_see_what_a_subclass_set_up(base, name, keys):
    class Counting(base):
        model_reporters = {"ill": ill, "mood": "mood"}
        agent_reporters = {"health": lambda person: person.health}

        def __init__(self, *given):
            super().__init__(*given)
            self.mood = 3

    model = Counting(solve(name, **keys), 100)
    path = model.run()
    assert path["ill"].tolist() == approx(100 * path["I"].to_numpy())
    assert path["mood"].tolist() == [3] * 7
    agents = model.datacollector.get_agent_vars_dataframe()
    assert (agents["health"] == "I").groupby("Step").sum().tolist() == path["ill"].tolist()


@both
@pytest.mark.parametrize("first", [False, True])
def test_a_collector_of_ones_own_joins_the_record(base, name, keys, first):
    class ByHabit(base):
        def __init__(self, *given):
            super().__init__(*given)
            self.datacollector = mesa.DataCollector({"ill": ill}, tables={"log": ["now"]})
            self.datacollector.collect(self)

        def step(self):
            if first:
                self.datacollector.collect(self)
            super().step()
            self.datacollector.add_table_row("log", {"now": self.now})
            self.datacollector.collect(self)

    model = ByHabit(solve(name, **keys), 100)
    path = model.run()
    assert path["ill"].tolist() == approx(100 * path["I"].to_numpy())
    assert model.datacollector.get_table_dataframe("log")["now"].tolist() == [1, 2, 3, 4, 5, 6]
    with pytest.raises(InputError, match="cannot be named 'I'"):
        model.datacollector = mesa.DataCollector({"I": ill})


@both
def test_a_counter_that_is_reset_after_collecting_keeps_its_value(base, name, keys):
    class Resetting(base):
        model_reporters, visits = {"visits": "visits"}, 0

        def step(self):
            super().step()
            self.visits += 2
            self.datacollector.collect(self)
            self.visits = 0

    assert Resetting(solve(name, **keys), 100).run()["visits"].tolist() == [0] + [2] * 6


def test_after_a_handover_the_collector_starts_with_the_agents():
    kind = type("Counting", (MacroModel,), {"model_reporters": {"ill": ill}})
    model = kind(solve("roraima", weeks=50), 300)
    start, path = model.week, model.run()
    assert path["ill"].isna().tolist() == (path.index < start).tolist()
    table = model.datacollector.get_model_vars_dataframe().set_index("time")
    assert np.array_equal(table, path.loc[start:], equal_nan=True)


@both
def test_batch_run_gives_a_replicate_for_each_run(base, name, keys):
    parameters = {"solution": name, "agents": 100, "policy": ["none", "0.5"], "run": range(3)}
    # Mesa 3.5 replaces `seed` with its own `rng`.
    seed = {"rng": 0} if hasattr(mesa.Model(), "time") else {}
    rows = mesa.batch_run(
        base, parameters | keys, data_collection_period=1, display_progress=False, **seed
    )
    runs = pd.DataFrame(rows).query("time < 6").groupby(["policy", "run"])["I"].agg(tuple)
    assert runs["none"].nunique() == 3
    expected = simulate(solve(name, "0.5", **keys), 100, run=2, engine="mesa")
    assert runs["0.5", 2] == tuple(expected["I"][:6])


@pytest.mark.slow
@both
def test_solara_viz_draws_steps_and_resets(base, name, keys):
    solara, widgets = pytest.importorskip("solara"), pytest.importorskip("ipyvuetify")
    from mesa.visualization import Slider, SolaraViz, make_plot_component

    model = solara.reactive(base(name, 100, **keys))
    parameters = {"solution": name, "agents": Slider("Agents", 200, 100, 500, 100), **keys}
    page = SolaraViz(model, components=[make_plot_component(["S", "I"])], model_params=parameters)
    _, screen = solara.render(solara.AppLayout(children=[page]), handle_error=False)
    screen.find(widgets.Btn, children=["Step"]).widget.click()
    assert len(model.value.path()) == 2
    screen.find(widgets.Btn, children=["Reset"]).widget.click()
    assert (len(model.value.path()), len(model.value.people)) == (1, 200)
    screen.close()
