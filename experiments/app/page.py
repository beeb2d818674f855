"""The page that Solara serves. Each browser tab has a lesson of its own."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

import solara

from experiments.app.controls import Controls
from experiments.app.menu import SPEEDS
from experiments.app.settings import Settings
from experiments.app.stage import Stage
from experiments.app.tab import Tab
from experiments.app.widgets import Ruler, Ticker

STYLE = Path(__file__).with_name("page.css").read_text(encoding="utf-8")
TASK_PAUSE_MS = 30


@solara.component
def Page() -> None:
    tab = solara.use_memo(lambda: Tab(Settings()), [])
    solara.use_effect(lambda: tab.lesson.close, [])
    frame, set_frame = solara.use_state(0)
    rem, set_rem = solara.use_state(16.0)

    def act(action: Callable[..., None], *arguments: object) -> None:
        tab.act(action, *arguments)
        set_frame(tab.frame)

    def tick(seen: int) -> None:
        # A click draws a frame too. If both were answered, ticks would multiply and delay clicks.
        if seen == tab.frame:
            act(tab.tick)

    with solara.Div(classes=["epiecon"]):
        with solara.Div(classes=["panel"]):
            solara.Title("epiecon")
            solara.Style(STYLE)
            Ruler(event_measure=set_rem)
            Ticker(
                ticking=tab.playing or bool(tab.busy_with),
                frame=frame,
                event_tick=tick,
                pause_ms=SPEEDS[tab.speed].pause_ms if tab.playing else TASK_PAUSE_MS,
            )
            Controls(tab, act)
        with solara.Div(classes=["stage"]):
            Stage(tab, act, rem)


@solara.component
def Layout(children: list[solara.Element]) -> None:
    """Replace Solara's default layout, which would add a bar above the page."""
    solara.Div(children=children)
