"""People as dots in their homes, workplaces and shops, drawn as SVG."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from abm.mesa_model.venues import Venue
from experiments.app.live_run import LiveRun
from experiments.app.palette import HEALTH
from meanfield.scenarios.base import outcomes_of

# Lengths are in seats: a person takes one by one.
WIDTH, GAP, HEADING = 42, 0.6, 3.2
DOTS = {"S": 0.7, "R": 0.7, "D": 0.85, "E": 0.9, "A": 0.9, "T": 0.9, "I": 1.0}
"""Diameters, in drawing order. Size tells cases apart as well as colour does."""


class District(NamedTuple):
    """The part of the map for one kind of venue: `lines` of boxes, each `rows` people high."""

    title: str
    attribute: str
    rows: int
    lines: int


DISTRICTS = (
    District("Homes", "households", rows=2, lines=7),
    District("Workplaces", "workplaces", rows=3, lines=4),
    District("Shops", "shops", rows=6, lines=2),
)


class Box(NamedTuple):
    venue: Venue
    left: float
    top: float
    columns: int


def lay_out(venues: Sequence[Venue], district: District) -> list[Box]:
    """Place as many venues as fit. They come sorted by size, so they are sampled at even steps."""
    mean_width = sum(_columns(venue, district) + GAP for venue in venues) / len(venues)
    count = min(len(venues), math.ceil(district.lines * WIDTH / mean_width))
    while True:
        boxes, line, left = [], 0, 0.0
        for place in range(count):
            venue = venues[(2 * place + 1) * len(venues) // (2 * count)]
            columns = _columns(venue, district)
            if left and left + columns > WIDTH:
                line, left = line + 1, 0.0
            boxes.append(Box(venue, left, line * (district.rows + GAP), columns))
            left += columns + GAP
        if line < district.lines:
            return boxes
        count -= 1


def town_svg(run: LiveRun) -> str:
    groups, top = [], 0.0
    for district in DISTRICTS:
        top += HEADING
        drawing = _district_svg(list(getattr(run.model, district.attribute)), district)
        groups.append(f'<g transform="translate(0 {top:g})">{drawing}</g>')
        top += district.lines * (district.rows + GAP)
    return (
        f'<svg viewBox="-0.3 0 {WIDTH + 0.6:g} {top:g}" preserveAspectRatio="xMinYMin" role="img" '
        f'aria-label="People in their venues, coloured by health">{"".join(groups)}</svg>'
    )


def _columns(venue: Venue, district: District) -> int:
    return math.ceil(len(venue.members) / district.rows)


def _district_svg(venues: Sequence[Venue], district: District) -> str:
    boxes = lay_out(venues, district)
    shown = "all" if len(boxes) == len(venues) else f"{len(boxes)} of"
    # One path for all boxes and one for each health, as thousands of elements redraw slowly.
    walls, dots = "", dict.fromkeys(DOTS, "")
    for venue, left, top, columns in boxes:
        walls += f"M{left:g} {top:g}h{columns}v{district.rows}h-{columns}z"
        for seat, person in enumerate(venue.members):
            column, row = divmod(seat, district.rows)
            if person.health in dots:  # who died of other causes leaves an empty seat
                dots[person.health] += f"M{left + column + 0.5:g} {top + row + 0.5:g}h0"
    people = (
        f'<path class="people {health}" d="{dots[health]}" stroke="{HEALTH[health]}" '
        f'stroke-width="{diameter}"/>'
        for health, diameter in DOTS.items()
    )
    return (
        f'<text y="-0.8">{district.title} <tspan>{shown} {len(venues):,}</tspan></text>'
        f'<path class="walls" d="{walls}"/>{"".join(people)}'
    )


def legend_html(run: LiveRun) -> str:
    """Return the legend of the colours, with the count of each in the whole town."""
    now = run.path.iloc[-1]
    entries = "".join(
        f'<span><i style="background: {HEALTH[name]}"></i>{quantity.label} '
        f"<b>{round(now[name] * run.agents):,}</b></span>"
        for name, quantity in outcomes_of(run.solution.scenario).path_quantities().items()
        if name in HEALTH
    )
    return f'<div role="group" aria-label="People in {run.clock.name(run.row)}">{entries}</div>'
