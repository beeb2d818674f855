"""The columns that a table needs, and the headers that stand for them."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Literal

from meanfield.io.sheets import Row

PERCENT_UNITS = {"% percent percentage pct percentual porcentagem cento": 1}
FRACTION_UNITS = {"fraction fracao proportion proporcao decimal": 100}

_FILLER = re.compile(
    r"an?|as|at|in|of|on|per|the|d[aeo]s?|com|em|n[ao]|por"
    r"|average|avg|mean|medi[ao]s?|total|number|numero|estimated|estimad[ao]|ibge|(19|20)\d\d"
)
_BRACKETS = re.compile(r"[(\[].*?[)\]]")
_LETTER = re.compile(r"[^\W\d]")
_LONGEST_HEADER = 100


@lru_cache(maxsize=1024)
def folded(text: str) -> str:
    """Return a label in lower case, without accents or extra spaces."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split())).casefold()
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@lru_cache(maxsize=1024)
def words(text: str) -> frozenset[str]:
    """Return the meaningful words of a header, without case, accents, order or punctuation."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", text)
    return frozenset(
        word for word in re.findall(r"[^\W_]+|%", folded(spaced)) if not _FILLER.fullmatch(word)
    )


@dataclass(frozen=True, eq=False)
class Column:
    key: str
    names: str = ""
    """Comma-separated phrases. The header must contain one of them."""
    vague_names: str = ""
    """Phrases that count only if no header holds one of `names`."""
    qualifiers: str = ""
    """Further words that the header may hold without changing its meaning."""
    units: Mapping[str, int] = field(default_factory=dict)
    """The words for each unit, and its size."""
    kind: Literal["text", "count", "amount", "percent", "date"] = "amount"

    def positions(self, header: Row) -> list[int]:
        """Return the positions of the header's cells that name this column."""
        for names in (self.names, self.vague_names):
            found = [
                position
                for position, cell in enumerate(header.cells)
                if self._is_named(cell.text, names)
            ]
            if found:
                return found
        return []

    def unit_sizes(self, title: str) -> set[int]:
        return {size for names, size in self.units.items() if words(title) & words(names)}

    def unknown_words(self, title: str) -> frozenset[str]:
        known = " ".join((self.names, self.vague_names, self.qualifiers, *self.units))
        return words(title) - words(known)

    def _is_named(self, title: str, names: str) -> bool:
        if not names or len(title) > _LONGEST_HEADER or not _LETTER.search(title):
            return False
        outside = _BRACKETS.sub(" ", title)
        named = any(words(name) <= words(outside) for name in names.split(","))
        return named and not self.unknown_words(outside)


class TitledColumn(Column):
    """The column whose header is `key` itself, or `key` and a unit in brackets."""

    def positions(self, header: Row) -> list[int]:
        titles = [cell.text for cell in header.cells]
        for tidy in (str, folded, lambda title: folded(_BRACKETS.sub(" ", title))):
            if found := [at for at, title in enumerate(titles) if tidy(title) == tidy(self.key)]:
                return found
        return []

    def unknown_words(self, title: str) -> frozenset[str]:
        return super().unknown_words(title) - words(self.key)


def missing_columns(header: Row, columns: Sequence[Column]) -> list[str]:
    return [column.key for column in columns if not column.positions(header)]
