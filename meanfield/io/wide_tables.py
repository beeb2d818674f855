"""One row of a table with a column for each date, week or age, turned into a long table."""

from __future__ import annotations

import re
from collections.abc import Sequence

from meanfield.core.dates import date_readings
from meanfield.core.errors import InputError
from meanfield.core.wording import listed
from meanfield.io.columns import folded
from meanfield.io.labels import age_band, is_total, is_unknown, without_code
from meanfield.io.layout import top_rows
from meanfield.io.notes import data_rows, is_number
from meanfield.io.places import FIT_ADVICE, Places
from meanfield.io.sheets import Cell, Row, Sheet
from meanfield.io.weeks import week_of

TIME_TITLE = "time"
_LIKE_A_TIME = re.compile(r"\d[\w/.-]*\d")


def time_positions(header: Row, are_weeks: bool) -> range:
    """Return the columns that are headed by times. A long table has none."""
    titles = [cell.text for cell in header.cells]
    weeks = [week_of(title, may_be_digits=True) for title in titles]
    timed = [
        at
        for at, (title, week) in enumerate(zip(titles, weeks, strict=True))
        if date_readings(title) or week_of(title) or (week and (week.year or are_weeks))
    ]
    if len(timed) < 2:
        return range(0)
    # A mistyped time must be reported, so any title among the times or like one counts.
    timed += [at for at, title in enumerate(titles) if _LIKE_A_TIME.fullmatch(title)]
    return range(min(timed), max(timed) + 1)


def as_long(sheet: Sheet, name: str, timed: range) -> Sheet:
    """Return the row with the label `name`, or else the only row, with a row for each time."""
    header, *below = sheet.rows
    if below and all(date_readings(row.cell(0).text) for row in (header, below[0])):
        raise InputError(f"{sheet.source} has no header. Add a row that names the columns.")
    rows = data_rows([row for row in below if row.cells != header.cells], timed, timed)
    titles = dict(enumerate(cell.text for cell in header.cells))
    rest = {at: title for at, title in titles.items() if title and at not in timed}
    sums = [at for at, x in rest.items() if is_total(x) or (at > timed[-1] and is_unknown(x))]
    labels = [at for at in titles if at not in timed and at not in sums]
    places, notes = Places(sheet.source, header, labels, FIT_ADVICE), sheet.notes
    texts = (row.cell(at).text for row in rows for at in labels)
    if label := next((x for x in texts if folded(name) in (folded(x), without_code(x))), ""):
        rows = places.pick(rows, [("row", label)])
    if not rows:
        raise InputError(f"{sheet.source}: no data follows the header. Add a row.")
    row, *others = rows
    if others:
        places.check_one_series(rows)
        raise InputError(
            f"{sheet.source}, row {others[0].number}: it has the labels of row {row.number}. "
            "Remove one."
        )
    own = [cell.text for at in labels if (cell := row.cell(at)).text and not is_number(cell)]
    if own and not label:
        notes += (f"this is only a name for the row of {listed(own)}.",)
    turned = [
        Row(at + 1, [header.cell(at), row.cell(at)])
        for at in (*timed, *sums)
        if titles[at] or row.cell(at).text
    ]
    return sheet._replace(
        source=f"{sheet.source}, row {row.number}",
        rows=[Row(0, [Cell(TIME_TITLE), Cell(name)]), *turned],
        notes=notes,
        is_turned=True,
    )


def ages_as_rows(sheets: list[Sheet], picks: Sequence[tuple[str, str]]) -> Sheet | None:
    """Turn the picked row of a table with a column for each age. Return None for other tables."""
    for sheet, header in top_rows(sheets):
        titles = [re.sub(r"(?i)^age(?=\d)", "", cell.text) for cell in header.cells]
        # A row of small numbers is data, so a bare number is an age only after the word.
        ages = [at for at, x in enumerate(titles) if age_band(x) and not is_number(header.cell(at))]
        if len(ages) < 3:
            continue
        places = Places(sheet.source, header, [at for at in range(len(titles)) if at not in ages])
        below = [row for row in sheet.rows if row.number > header.number]
        if not (rows := places.pick(data_rows(below, ages, ages), picks)):
            return None
        places.check_one_series(rows)
        if len(rows) > 1:
            raise InputError(f"{sheet.source} has {len(rows)} rows of people by age. Keep one.")
        are_limits = all(titles[at].isdecimal() for at in ages)
        top = Row(0, [Cell("lower age limit" if are_limits else "age"), Cell("population")])
        turned = [Row(at + 1, [Cell(titles[at]), rows[0].cell(at)]) for at in ages]
        source = f"{sheet.source}, row {rows[0].number}"
        return sheet._replace(source=source, rows=[top, *turned], is_turned=True)
    return None
