"""The side panel: Play, Step and Reset, the lever, and the settings of a run."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import solara

from experiments.app import captions
from experiments.app.live_run import Settings

CHOICES: dict[str, tuple[str, list[Any]]] = {
    "agents": ("Population", [200, 500, 1000, 2000, 5000, 10_000, 20_000]),
    "mixing": ("Mixing", list(captions.MIXINGS)),
    "behaviour": ("Behaviour", list(captions.BEHAVIOURS)),
    "policy": ("Policy", list(captions.POLICIES)),
    "scenario": ("Scenario", ["us", "us-basic", "roraima", "br", "sp", "am", "ce", "rj", "pe"]),
}
HIGHEST_LEVER_PERCENT = 200
Action = Callable[[], None]


@solara.component_vue("ticker.vue")
def Ticker(playing: bool, frame: int, event_tick: Callable[[Any], None], pause_ms: int) -> None:
    """While `playing`, ticks once, `pause_ms` after each new `frame`."""


@solara.component
def Buttons(playing: bool, ended: bool, on_play: Action, on_step: Action, on_reset: Action) -> None:
    with solara.Div(classes=["buttons"]):
        label = "Pause" if playing else "Play"
        solara.Button(label, on_play, color="primary", depressed=True, disabled=ended)
        solara.Button("Step", on_step, outlined=True, disabled=ended or playing)
        solara.Button("Reset", on_reset, outlined=True)


@solara.component
def Lever(rate: float | None, on_rate: Callable[[float | None], None]) -> None:
    percent = round(100 * (rate or 0))

    def move(to: int) -> None:
        if to != percent:  # the slider also reports being put back to 0
            on_rate(to / 100)

    with solara.Div(classes=["lever"]):
        with solara.Div(classes=["spread"]):
            solara.HTML("h2", "Containment lever")
            solara.Text("off" if rate is None else f"{percent}%", classes=["rate"])
        solara.v.Slider(
            v_model=percent, on_v_model=move, max=HIGHEST_LEVER_PERCENT, step=5, hide_details=True
        )
        solara.Switch(
            label="Overrule the policy",
            value=rate is not None,
            on_value=lambda on: on_rate((rate or 0.0) if on else None),
        )


@solara.component
def SettingsForm(settings: Settings, on_change: Callable[[str, Any], None]) -> None:
    with solara.Div(classes=["settings"]):
        solara.HTML("h2", "Start a new run")
        for key, (label, values) in CHOICES.items():
            solara.Select(label, values, getattr(settings, key), partial(on_change, key))
        solara.InputInt("Seed", settings.seed, partial(on_change, "seed"))
