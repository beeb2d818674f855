"""A known series, written in a random layout, is read back exactly. The examples are seeded."""

import csv
import io
from datetime import date, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from meanfield import load_scenario
from meanfield.fitting.problem import Question

SCENARIO = load_scenario("sir", population=10**9, days=400)


def numbered(day, calendar):
    """The year and the week, from the definition: a week belongs to the year of its fourth day."""
    middle = day + timedelta(3)
    assert day.weekday() == (0 if calendar == "iso" else 6)
    return middle.year, (middle.timetuple().tm_yday - 1) // 7 + 1


def season(year, week):
    first = year - (week < 40)
    return f"{first}/{(first + 1) % 100:02}"


LABELS = {
    ("week",): lambda year, week: [f"{year}-W{week:02}"],
    ("SE",): lambda year, week: [f"{year}{week:02}"],
    ("year_week",): lambda year, week: [f"{year}-{week:02}"],
    ("Semana",): lambda year, week: [f"Semana {week:02}/{year}"],
    ("YEAR", "WEEK"): lambda year, week: [year, week],
    ("Woche", "Jahr"): lambda year, week: [week, year],
    ("Season", "Week"): lambda year, week: [season(year, week), week],
}


@st.composite
def files(draw):
    calendar = draw(st.sampled_from(["iso", "sunday"]))
    first = date(2012, 1, 2 if calendar == "iso" else 1) + timedelta(7 * draw(st.integers(0, 800)))
    counts = draw(st.lists(st.integers(0, 9) | st.integers(0, 10**5), min_size=3, max_size=56))
    counts[0] += 1
    titles = draw(st.sampled_from([*LABELS]))
    starts = [first + timedelta(7 * n) for n in range(len(counts))]
    labels = [LABELS[titles](*numbered(day, calendar)) for day in starts]
    options = [f"calendar={calendar}", "cumulative=false"]
    if "Season" in titles:
        options.append("season_start=40")
    zero, separator = (
        draw(st.sampled_from(["0", "-", ""])),
        draw(st.sampled_from(["", ",", ".", " "])),
    )
    cells = [f"{count:,}".replace(",", separator) if count else zero for count in counts]
    if zero != "0":
        options.append("gaps=zero")
    if separator in (",", "."):
        options.append(f"decimal={'point' if separator == ',' else 'comma'}")
    if len(titles) == 1 and draw(st.booleans()):
        header = ["Região", *(label for (label,) in labels), "Total"]
        rows = [["São Brás", *cells, sum(counts)], ["Outra", *[1] * len(cells), len(cells)]]
    else:
        header = ["Região", *titles, "casos", "remark"]
        rows = [["São Brás", *x, cell, "a, b\nc"] for x, cell in zip(labels, cells, strict=True)]
        rows += [["Outra", *label, 1, "none"] for label in labels]
    text = io.StringIO()
    writer = csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    title = draw(st.sampled_from([[], [["Weekly return"], []], [["Weekly\nreturn"]]]))
    footer = draw(st.sampled_from([[], [[], ["Source: made up"]]]))
    writer.writerows([*title, header, *draw(st.permutations(rows)), *footer])
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    return text.getvalue().encode(encoding), ",".join(options), first, counts


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=120)
@given(files())
def test_weekly_counts_are_read_back_from_any_layout(tmp_path_factory, written):
    content, options, first, counts = written
    (path := tmp_path_factory.getbasetemp() / "layout.csv").write_bytes(content)
    question = Question(path, [("casos", f"cases:{options}")], where=[("regiao", "sao bras")])
    problem, _ = question.to_problem(SCENARIO)
    (series,) = problem.series
    assert problem.scenario.start_date == first
    assert [*series.values] == counts
    assert [*series.ends] == [7 * (n + 1) for n in range(len(counts))]
