"""A declared model as boxes and arrows, and as tables."""

from __future__ import annotations

from collections import defaultdict
from typing import TYPE_CHECKING

import pandas as pd

from experiments.reporting.canvas import Canvas
from experiments.reporting.document import Table
from experiments.reporting.style import colour
from meanfield.model.declaration import Declaration
from meanfield.model.transitions import Infection, Transition

if TYPE_CHECKING:
    from matplotlib.axes import Axes
LETTER_WIDTH, BOX_WIDTH = 4.5, 40
"""About how wide a letter of a label and a compartment's box are, in points."""
LONGEST_LABEL = 34
WHITE_BOX = {"facecolor": "white", "edgecolor": "none", "pad": 1}
INFECTED_COLOUR, LIVING_COLOUR, DEAD_COLOUR = colour(0), colour(1), colour(6)
Point = tuple[float, float]


def flow_diagram(declaration: Declaration, *, canvas: Canvas) -> None:
    """Draw living compartments in a row, the dead below, and births and departures above."""
    living = [name for name in declaration.compartments if name not in declaration.dead]
    places = {name: (float(column), 0.0) for column, name in enumerate(living)}
    for row, name in enumerate(declaration.dead):
        sources = [
            places[t.source][0] for t in declaration.transitions if t.target == name and t.source
        ]
        places[name] = (sum(sources) / max(len(sources), 1) + row / 2, -1.0)

    (axes,) = canvas.panels(["flows"], height=2.4 if declaration.dead else 1.6)
    bottom = -1.3 if declaration.dead else -0.4
    axes.set(xlim=(-0.6, len(living) - 0.4), ylim=(bottom, 1.0))
    axes.axis("off")
    for name, place in places.items():
        tint = DEAD_COLOUR if name in declaration.dead else LIVING_COLOUR
        if name in declaration.roles.infected:
            tint = INFECTED_COLOUR
        box = {"boxstyle": "round,pad=0.7", "facecolor": tint, "edgecolor": "none"}
        axes.text(*place, name, bbox=box, color="white", size=12, ha="center", va="center")
        if (stages := len(declaration.states_of(name))) > 1:
            axes.annotate(
                f"{stages} stages",
                place,
                xytext=(0, 19),
                textcoords="offset points",
                size=8,
                ha="center",
                bbox=WHITE_BOX,
            )

    labels = defaultdict(list)
    for transition in declaration.transitions:
        labels[transition.source, transition.target].append(_label(transition))
    for (source, target), texts in labels.items():
        anchor = places[source or target or ""]
        start = places[source] if source else (anchor[0] - 0.35, 0.7)
        end = places[target] if target else (anchor[0] + 0.1, 0.7)
        _arrow(axes, start, end, "\n".join(texts), source is not None, target is not None)


def tables(declaration: Declaration) -> list[Table]:
    flows = pd.DataFrame(
        [
            (t.label, t.source, t.target, str(t.rate), _infectious_sum(t))
            for t in declaration.transitions
        ],
        columns=["flow", "from", "to", "rate a person", "infected by"],
    )
    roles = declaration.roles
    kinds = {
        "people": [name for name in declaration.compartments if name not in roles.not_people],
        "infected": roles.infected,
        "in prevalence": roles.infectious,
        "dead": declaration.dead,
    }
    index = pd.Index(declaration.compartments, name="compartment")
    counted = pd.DataFrame({kind: index.isin(names) for kind, names in kinds.items()}, index=index)
    caption = (
        "People count as a new case when they are infected by a contact, or enter from outside."
    )
    if declaration.stages:
        counted["stages"] = [len(declaration.states_of(name)) for name in index]
        caption += " With k stages, a stay has the same mean, and its SD is that mean over √k."
    if economy := declaration.economy:
        living = [name for name in index if name not in declaration.dead]
        classes = {name: ", ".join(each) for each in economy.indistinguishable for name in each}
        for column, cells in (
            ("information class", {name: classes.get(name, name) for name in living}),
            ("productivity", {name: str(economy.productivity_of(name)) for name in living}),
        ):
            counted[column] = [cells.get(name, "") for name in index]
        caption += " People know their information class, but not their compartment within it."
    flows = flows.fillna("")
    shown = flows.rename(columns={"rate a person": "rate per person"})
    return [
        Table("transitions", "Transitions", flows.set_index("flow"), shown, in_terminal=False),
        Table("compartments", "How compartments are counted", counted, None, caption, False),
    ]


def _infectious_sum(transition: Transition) -> str:
    """Return the weighted compartments in the force of infection, such as "I + 0.5 A"."""
    if not isinstance(transition, Infection):
        return ""
    weights = map(str, transition.weights or (1,) * len(transition.by))
    return " + ".join(
        name if weight in ("1", "1.0") else f"{_bracketed(weight)} {name}"
        for weight, name in zip(weights, transition.by, strict=True)
    )


def _bracketed(factor: str) -> str:
    return f"({factor})" if " " in factor else factor


def _label(transition: Transition) -> str:
    rate = str(transition.rate)
    if len(rate) > LONGEST_LABEL:
        return transition.label
    if isinstance(transition, Infection):
        return f"{_bracketed(rate)} × {_bracketed(_infectious_sum(transition))}"
    return rate


def _arrow(axes: Axes, start: Point, end: Point, text: str, from_box: bool, to_box: bool) -> None:
    from matplotlib.patches import FancyArrowPatch

    bend = 0.0
    if start[1] == end[1] and end[0] - start[0] != 1:  # along the row, but not to the next box
        bend = 0.22 if end[0] < start[0] else -0.22
    axes.add_patch(
        FancyArrowPatch(
            start,
            end,
            arrowstyle="-|>",
            mutation_scale=12,
            color="#333333",
            shrinkA=20 if from_box else 0,
            shrinkB=20 if to_box else 0,
            connectionstyle=f"arc3,rad={bend}",
        )
    )
    if from_box and to_box:
        place = (start[0] + end[0]) / 2, (start[1] + end[1]) / 2
    else:
        place = end if from_box else start
    # An arc's height is proportional to its length on the page, so both are measured in points.
    width = 72 * axes.bbox.width / axes.figure.dpi
    points = abs(end[0] - start[0]) / (axes.get_xlim()[1] - axes.get_xlim()[0]) * width
    rise, side = 4 + abs(bend) / 2 * points if place[1] >= 0 else -4, "bottom"
    is_to_next_box = start[1] == end[1] and not bend
    if is_to_next_box and LETTER_WIDTH * max(map(len, text.split("\n"))) > points - BOX_WIDTH:
        # Above the arrow, a wide label would hide the boxes and the heads of the arcs.
        text, rise, side = text.replace(" × ", " ×\n"), -8, "top"
    axes.annotate(
        text,
        place,
        xytext=(0, rise),
        textcoords="offset points",
        size=8,
        ha="center",
        va=side,
        bbox=WHITE_BOX,
    )
