"""The parts that run in the browser."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import solara

Handler = Callable[[Any], None]
"""Takes the JSON value that the browser sends with an event."""
T = TypeVar("T")


@solara.component_vue("ticker.vue")
def Ticker(ticking: bool, frame: int, event_tick: Handler, pause_ms: int) -> None:
    """While `ticking`, sends each new `frame` back, after `pause_ms`."""


@solara.component_vue("ruler.vue")
def Ruler(event_measure: Handler) -> None:
    """Reports the size of the page's text, in pixels."""


@solara.component_vue("field.vue")
def Field(kind: str, label: str, texts: list[str], place: int | str, event_pick: Handler) -> None:
    """A drop-down list or a slider over `texts`, or else a box for a number."""


def Choice(
    kind: str, label: str, texts: Mapping[T, str], value: T, on_value: Callable[[T], None]
) -> None:
    values = list(texts)

    def pick(place: str) -> None:
        on_value(values[min(int(place), len(values) - 1)])

    field = Field(
        kind=kind, label=label, texts=[*texts.values()], place=values.index(value), event_pick=pick
    )
    field.key(label)
