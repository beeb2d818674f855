"""Picking one place's rows from a table that holds several."""

from collections.abc import Sequence

from meanfield.core.errors import InputError
from meanfield.core.wording import for_shell, listed, quoted
from meanfield.io.columns import folded, words
from meanfield.io.notes import is_value
from meanfield.io.sheets import Row

_PLACE_WORDS = words(
    "country region subregion state province county district city municipality place location "
    "area jurisdiction país região estado uf província cidade município local localidade "
    "codmun admin2 fips"
)
FILE_ADVICE = "Pick one after the file's name, as in :{column}={label}."
FIT_ADVICE = (
    "Pick one, as in --where {pick}. Or, after the series, give by={column} to fit the "
    "model's groups or places, or add_up=true to add the rows up."
)


def is_about_places(title: str) -> bool:
    return bool(words(title) & _PLACE_WORDS)


class Places:
    """Selects a table's rows by their labels, which are in the columns at positions `labels`."""

    def __init__(
        self, source: str, header: Row, labels: Sequence[int], advice: str = FILE_ADVICE
    ) -> None:
        self._source, self._header, self._labels, self._advice = source, header, labels, advice
        self._geographic = [at for at in labels if is_about_places(header.cell(at).text)]

    def pick(self, rows: list[Row], picks: Sequence[tuple[str, str]]) -> list[Row]:
        """Keep the rows that match all picks. A place's own rows win over those of its parts."""
        for name, label in picks:
            columns, wanted = self.columns(name), folded(label)
            fitting = [r for r in rows if any(folded(r.cell(at).text) == wanted for at in columns)]
            if not fitting:
                raise InputError(
                    f"{self._source}: no row has {name}={label}. "
                    f"It has: {listed(self._names(rows, columns)[1]) or 'no labels'}."
                )
            rows = fitting
        if not picks:
            return rows
        named = self._place_names(rows)
        filled = [frozenset(at for at in named if row.cell(at).text) for row in rows]
        common = frozenset.intersection(*filled)
        return [row for row, each in zip(rows, filled, strict=True) if each == common] or rows

    def check_one_place(self, rows: list[Row]) -> None:
        """Refuse rows that name different places, even if no two share a date."""
        self._refuse_several(*self._names(rows, self._place_names(rows)))

    def check_one_series(self, rows: list[Row]) -> None:
        """Refuse rows that share a time, if their labels differ."""
        self._refuse_several(*self._names(rows, self._labels))

    def _place_names(self, rows: list[Row]) -> list[int]:
        """Return the columns that name places, without those that hold figures about places."""
        return [at for at in self._geographic if not any(is_value(row.cell(at)) for row in rows)]

    def _refuse_several(self, title: str, names: list[str]) -> None:
        if len(names) > 1:
            column, label = title or "row", "" if names[0] == "(empty)" else names[0]
            pick = for_shell(f"{column}={label}")
            advice = self._advice.format(column=column, label=label, pick=pick)
            where = f", in the column {quoted(title)}" if title else ""
            raise InputError(
                f"{self._source}: {len(names):,} places or series fit: {listed(names)}{where}. "
                f"{advice}"
            )

    def columns(
        self, name: str, options: Sequence[str] = ("scale", "column", "dates")
    ) -> Sequence[int]:
        if name.lower() == "row":
            return self._labels
        titles = {at: self._header.cell(at).text for at in self._labels}
        if found := [at for at, title in titles.items() if folded(title) == folded(name)]:
            return found
        choices = ["row", *options, *filter(None, titles.values())]
        raise InputError(
            f"{self._source}: {quoted(name)} is neither an option nor a column of labels. "
            f"Choose from: {listed(choices)}."
        )

    def _names(self, rows: list[Row], columns: Sequence[int]) -> tuple[str, list[str]]:
        """Return the most varied column of labels, and a name for each distinct kind of row."""
        if not columns:
            return "", []
        worded = [at for at in columns if not all(is_value(row.cell(at)) for row in rows[:50])]
        variety = {at: len({folded(row.cell(at).text) for row in rows}) for at in columns}
        choices = [at for at in worded if at in self._geographic], worded, columns
        columns = next((x for x in choices if any(variety[at] > 1 for at in x)), worded or columns)
        telling = sorted(columns, key=lambda at: -variety[at])
        kinds = {
            tuple(folded(row.cell(at).text) for at in columns): next(
                (row.cell(at).text for at in telling if row.cell(at).text), "(empty)"
            )
            for row in rows
        }
        return self._header.cell(telling[0]).text, list(kinds.values())
