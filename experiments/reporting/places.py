"""The tables, chart and warnings that only places have: travel, arrival, and who could deviate."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np
import pandas as pd

from experiments.ensembles.differences import CONSUMPTION_EQUIVALENT, group_differences
from experiments.ensembles.ensemble import Ensemble
from experiments.ensembles.rankings import WELFARE, best_first, criterion_of
from experiments.reporting.answers import HARMS
from experiments.reporting.canvas import Canvas, LegendEntries
from experiments.reporting.charts import PREVALENCE, highest_prevalence
from experiments.reporting.document import Chart, Table
from experiments.reporting.numbers import in_quantity, percent, span
from experiments.reporting.sentences import abridged, as_subject, legend_name
from experiments.reporting.style import focus, over_time, scale_axis
from meanfield.core.columns import part_of
from meanfield.core.quantities import Quantity
from meanfield.model.specification import given_places
from meanfield.model.strata import strata_of
from meanfield.outcomes.base import ARRIVAL
from meanfield.scenarios.base import DEVIATION_GAIN, Scenario

TIME = Quantity("", "time")
MOST_SHOWN = 12
"""A matrix of more places than this is only linked to."""
UNCERTAIN_ARRIVAL = 0.2
"""Arrival gets a warning if its middle 95% is longer than this part of the time to the peak."""
NEGLIGIBLE_HARM = 0.001
"""A place is not called worse off if its harm rises by a smaller part than this."""


def place_parts(ensembles: Sequence[Ensemble]) -> list[Table | Chart]:
    """Return the chart of place against time, and the tables of arrivals and of deviations."""
    if not given_places(ensembles[0].solution.scenario):
        return []
    caption = "Colour is the share of a place's people who are infectious, on a square-root scale."
    if ensembles[0].runs:
        caption += " It is the mean of the runs, which blurs waves that come at different times."
    caption += " Places are in the order of their deterministic peaks."
    chart = Chart("spread", "Place against time", partial(_spread, ensembles), caption)
    return [chart, _arrivals(ensembles), *_deviations(ensembles)]


def _arrivals(ensembles: Sequence[Ensemble]) -> Table:
    tables = {}
    for each in ensembles:
        table = each.solution.places[[ARRIVAL]].set_axis(["meanfield"], axis=1)
        if each.runs:
            times = each.place_summaries[ARRIVAL].groupby("place", sort=False)
            low, median, high = map(times.quantile, (0.025, 0.5, 0.975))
            table = table.assign(
                median=median, low=low, high=high, reached=times.count() / each.runs
            )
        tables[each.label] = table
    data, unit = pd.concat(tables, names=["policy"]), ensembles[0].solution.scenario.time_unit
    samples, rows = "runs" if ensembles[0].agents else "draws", []
    for (label, place), row in data.iterrows():
        time = partial(in_quantity, quantity=TIME)
        cells = {"Policy": legend_name(label), "Place": place}
        cells["Deterministic"] = time(row["meanfield"]) or "never"
        if "median" in row:
            cells[f"Median of the {samples}"] = time(row["median"])
            cells[f"95% of {samples}"] = span(time(row["low"]), time(row["high"]))
            cells["Reached in"] = percent(row["reached"])
        rows.append(cells)
    shown = pd.DataFrame(rows).drop(columns=["Policy"] if len(ensembles) == 1 else [])
    caption = (
        f"The first recorded {unit} by which a resident has been infected. In the deterministic "
        "model, that is when fractions of a case add up to one person."
    )
    if ensembles[0].runs:
        caption += f" The median and the range count only the {samples} that reach the place."
    if 0 < ensembles[0].agents < ensembles[0].solution.scenario.population:
        caption += " The runs are later, since one agent stands for several people."
    if handover := max(each.handover_time for each in ensembles):
        caption += (
            f" Up to {unit} {handover:g} the runs follow the deterministic model, so an arrival "
            "before then shows no scatter, although a real one would."
        )
    return Table("arrivals", f"The {unit} of each place's first case", data, shown, caption)


def _deviations(ensembles: Sequence[Ensemble]) -> list[Table]:
    names = strata_of(ensembles[0].solution.scenario).place_names
    gains = {
        each.label: [each.solution.details[part_of(DEVIATION_GAIN, name)] for name in names]
        for each in ensembles
        if DEVIATION_GAIN in each.solution.details
    }
    if not gains:
        return []
    data = pd.DataFrame(gains, pd.Index(names, name="place"))
    shown = data.map(lambda gain: "under 1e-09" if gain < 1e-9 else f"{gain:.1g}")
    caption = (
        "The gain from the best other path that was found for one place while the rest keep "
        "theirs, as a fraction of its consumption for life. It is 0 in an exact equilibrium. "
        "Other equilibria may exist."
    )
    title = "What a place could still gain by deviating"
    return [
        Table("deviations", title, data, shown.rename(columns=legend_name).reset_index(), caption)
    ]


def _spread(ensembles: Sequence[Ensemble], *, canvas: Canvas) -> None:
    """Draw a heat map for each ensemble, with a row for each place."""
    from matplotlib.colors import PowerNorm

    first = ensembles[0].solution
    strata, times = strata_of(first.scenario), first.path.index
    order = np.argsort(first.places["peak_time"].to_numpy(), kind="stable")
    names, rows = [strata.place_names[place] for place in order], np.arange(len(order))
    shares = []
    for each in ensembles:
        columns = (part_of("prevalence", name) for name in names)
        by_place = [each.column(x).mean(0) if each.runs else each.solution.path[x] for x in columns]
        shares.append(np.array(by_place) / strata.place_shares[order, None])
    grid = canvas.panels([each.label for each in ensembles], 2, 1.3 + 0.17 * max(len(names), 4))
    entries: LegendEntries = {}
    norm = PowerNorm(0.5, 0, np.max(shares))  # a contained wave still shows beside a free one
    for axes, each, values in zip(grid, ensembles, shares, strict=True):
        mesh = axes.pcolormesh(times, rows, values, cmap="YlOrBr", norm=norm, rasterized=True)
        over_time(axes, first.scenario, TIME, legend_name(each.label))
        marks = {"First case, deterministic": ("D", each.solution.places[ARRIVAL])}
        if each.runs:
            times_by_place = each.place_summaries[ARRIVAL].groupby("place")
            marks["First case, median"] = "o", times_by_place.median()
        for label, (shape, arrivals) in marks.items():
            fill = "white" if shape == "D" else "#0072B2"
            (entries[label],) = axes.plot(
                arrivals[names],
                rows,
                shape,
                color=fill,
                mec="#111111",
                ms=4,
                mew=0.7,
                clip_on=False,
            )
        axes.set_yticks(rows, names)
        axes.set_ylim(len(names) - 0.5, -0.5)
        axes.grid(visible=False)
        if canvas.shows(axes):
            bar = axes.figure.colorbar(mesh, ax=axes, label=PREVALENCE.label, pad=0.02)
            scale_axis(bar.ax.yaxis, PREVALENCE)
    highest = [*map(highest_prevalence, ensembles), *(each.max(axis=0) for each in shares)]
    focus(grid, highest, times)
    canvas.legend(entries)


def definition_parts(scenario: Scenario) -> list[Table]:
    """Return the tables of the places' own parameters and of their travel."""
    if not (places := given_places(scenario)):
        return []
    strata, index = strata_of(scenario), pd.Index([x.name for x in places], name="place")
    own = ({key: x if isinstance(x, float) else str(x) for key, x in each.own} for each in places)
    data = pd.DataFrame(own, index, dtype=object)
    data.insert(0, "population", [each.population for each in strata.place_scenarios])
    data["contacts with other places"] = 1 - strata.contact_shares.diagonal()
    shown = data.assign(**{data.columns[-1]: data.iloc[:, -1].map(percent)}).reset_index()
    caption = (
        "Where a cell is empty, the place has the scenario's value. The last column is a share of "
        "the contacts outside the home, while travel is open."
    )
    travel = pd.DataFrame(strata.travel, index, index.rename(None))
    about_travel = "A row shows where its residents spend their time outside the home."
    return [
        Table("place-keys", "The places", data, shown, caption, False, verbatim_headers=True),
        Table(
            "travel",
            "Travel",
            travel,
            travel.map(percent).reset_index(allow_duplicates=True),
            about_travel,
            in_terminal=False,
            verbatim_headers=True,
            in_report=len(places) <= MOST_SHOWN,
        ),
    ]


def arrival_note(ensemble: Ensemble) -> str:
    """Warn if the epidemic reaches some places at very different times in different runs."""
    scenario = ensemble.solution.scenario
    if not (ensemble.has_agents and given_places(scenario)):
        return ""
    whole, found = ensemble.whole, []
    outbreaks = whole.summaries.index[~whole.summaries["extinct"].astype(bool)]
    by_run = whole.place_summaries[ARRIVAL].unstack("place").loc[outbreaks]
    for name, expected in whole.solution.places.dropna(subset=ARRIVAL).iterrows():
        times = by_run[name]
        lateness = times.quantile(0.975) - min(times.quantile(0.025), expected[ARRIVAL])
        if times.isna().any() or lateness > UNCERTAIN_ARRIVAL * max(expected["peak_time"], 1):
            found.append(str(name))
    if not found:
        return ""
    never = ", or not at all" if by_run[found].isna().any(axis=None) else ""
    late = f"The epidemic reaches {abridged(found)} late and at random{never}."
    if ensemble.agents < scenario.population:
        return (
            f"{late} But these runs have only {ensemble.agents:,} agents for "
            f"{scenario.population:,} people, and among more people it arrives sooner. So they "
            "misjudge the wave there, and any policy that is timed for it. Use as many agents as "
            "people, which the engine `counts` can do at little cost."
        )
    return (
        f"{late} The deterministic model seeds every place at once with a fraction of a case. So "
        "its wave there is early, and the mean of the runs is flatter than any single run."
    )


def loser_notes(ensembles: Mapping[str, Ensemble], name_of: Callable[[str], str]) -> Iterator[str]:
    """Warn where one policy beats another for everyone together, but is worse for some places."""
    baseline, *others = ensembles.values()
    if not given_places(baseline.solution.scenario):
        return
    criterion = criterion_of([each.solution for each in ensembles.values()])
    better = "higher welfare" if criterion == WELFARE else f"fewer {HARMS[criterion]}"
    for other in others:
        winner, loser = best_first([baseline, other], criterion)
        if names := _worse_off(winner, loser, criterion):
            yield (
                f"Although {as_subject(name_of(winner.label))} has {better} than "
                f"{name_of(loser.label)} for all places together, it is worse for "
                f"{abridged(names)}."
            )


def _worse_off(winner: Ensemble, loser: Ensemble, criterion: str) -> list[str]:
    """Return the places that clearly do worse under the winner."""
    differences = group_differences(loser, winner, "place")
    if criterion == WELFARE:
        gains = differences.xs(CONSUMPTION_EQUIVALENT, level="quantity")
        return gains.index[gains["high" if winner.runs else "meanfield"] < -1e-9].tolist()
    harms = differences.xs(criterion, level="quantity")["low" if winner.runs else "meanfield"]
    return harms.index[harms > NEGLIGIBLE_HARM * winner.solution.places[criterion]].tolist()
