"""The page that Solara serves. Each browser tab has a run of its own."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import solara

from experiments.app import captions
from experiments.app.charts import charts
from experiments.app.controls import Buttons, Lever, SettingsForm, Ticker
from experiments.app.live_run import LiveRun, Settings
from experiments.app.town_map import legend_html, town_svg
from meanfield.errors import InputError, SolverError

STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
PAUSE_MS = 60


@solara.component
def Page() -> None:
    run = solara.use_memo(lambda: LiveRun(Settings()), [])
    solara.use_effect(lambda: run.close, [])
    # The run changes in place, so counting its changes is what redraws the page.
    frame, set_frame = solara.use_state(0)
    wants_play, set_wants_play = solara.use_state(False)
    error, set_error = solara.use_state("")
    playing = wants_play and run.model.running

    def act(action: Callable[..., None], *arguments: Any) -> None:
        try:
            action(*arguments)
            set_error("")
        except (InputError, SolverError) as problem:
            set_error(str(problem))
        set_frame(lambda count: count + 1)

    def restart(action: Callable[[], None]) -> None:
        set_wants_play(False)
        act(action)

    def change(key: str, value: Any) -> None:
        if value != getattr(run.settings, key):
            restart(partial(run.change, **{key: value}))

    def tick(_: Any) -> None:
        if playing:  # one may have been on its way when Pause was pressed
            act(run.step)

    with solara.Div(classes=["epiecon"]):
        with solara.Div(classes=["panel"]):
            solara.Title("epiecon")
            solara.Style(STYLE)
            Ticker(playing=playing, frame=frame, event_tick=tick, pause_ms=PAUSE_MS)
            solara.HTML("h1", captions.progress(run))
            Buttons(
                playing,
                ended=not run.model.running,
                on_play=lambda: set_wants_play(not playing),
                on_step=partial(act, run.step),
                on_reset=partial(restart, run.reset),
            )
            Lever(run.lever, partial(act, run.move_lever))
            SettingsForm(run.settings, change)
            solara.Text(error, classes=["problem"])
            solara.Text(" ".join(captions.notes(run)), classes=["notes"])
        Stage(run, frame)


@solara.component
def Stage(run: LiveRun, frame: int) -> None:
    with solara.Div(classes=["stage"]):
        with solara.Div(classes=["captions"]):
            solara.Text(captions.headline(run), classes=["headline-text"])
            warning = captions.lever_warning(run)
            solara.Text(warning or captions.HINT, classes=["overruled" if warning else "hint"])
        with solara.Div(classes=["town"]):
            solara.HTML("div", legend_html(run.model), classes=["legend"])
            solara.HTML("div", town_svg(run.model), classes=["map"])
        with solara.Div(classes=["charts"]):
            for option in charts(run):
                solara.FigureEcharts(option, attributes={}, responsive=True)


@solara.component
def Layout(children: list[Any]) -> None:
    """Solara's default would add a bar above the page."""
    solara.Div(children=children)
