"""Tables as LaTeX that plain pdflatex compiles, with no package."""

from __future__ import annotations

import re
import unicodedata

from experiments.reporting.document import Table

SIGNS = {sign: f"\\{sign}" for sign in "&%#_{}$"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "`": r"\`{}",
    '"': r'\texttt{"}',
    # At the start of a row, the line break before them would read these as its options.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
    "—": "---",
    "‘": "{`}",
    "’": "'",
    "“": "{``}",
    "”": "''",
    "…": r"\ldots{}",
    "º": r"\textsuperscript{o}",
    "ª": r"\textsuperscript{a}",
    "£": r"\pounds{}",
    "€": r"\texteuro{}",
    "§": r"\S{}",
    "ß": r"\ss{}",
    **{letter: f"\\{name}{{}}" for letter, name in zip("øØłŁ", "oOlL", strict=True)},
    "æ": r"\ae{}",
    "œ": r"\oe{}",
}
MATHEMATICS = {sign: sign for sign in "<>|"} | {
    "−": "-",
    "±": r"\pm",
    "×": r"\times",
    "÷": r"\div",
    "·": r"\cdot",
    "≤": r"\leq",
    "≥": r"\geq",
    "≠": r"\neq",
    "≈": r"\approx",
    "√": r"\surd",
    "∞": r"\infty",
    "→": r"\rightarrow",
    "←": r"\leftarrow",
    "°": r"^\circ",
    "ς": r"\varsigma",
    "λ": r"\lambda",  # Unicode spells it "lamda"
    "Λ": r"\Lambda",
    # TeX has no commands for the Greek letters that look Latin.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0323\u0327",
        "`'^~=u.\"rHvdc",
        strict=True,
    )
)
MATHEMATICAL_ACCENTS = {"\u0301": "acute", "\u0302": "hat", "\u0303": "tilde", "\u0304": "bar"}
LETTER = re.compile(r"(\\.\{)*[A-Za-z]\}*")
"""Matches a letter, with any accents that it already has."""
NUMBER = re.compile(r"(?<![\w.,:=/-])(-?)(\d[\d,.]*)(?:e([+-]\d+))?(?![\w-])")


def tabular(table: Table) -> str:
    """Return a `tabular`. The title and caption are comments, for use in the author's `table`."""
    headers, rows = table.cells()
    worded = table.worded_columns()

    def line(cells: list[str], words: list[bool]) -> str:
        texts = (
            (r"\quad " if cell.startswith("  ") else "")
            + (escape(cell) if is_words else _numbers(cell))
            for cell, is_words in zip(cells, words, strict=True)
        )
        return " & ".join(texts) + r" \\"

    lines = [
        *(f"% {escape(text)}" for text in (table.title, table.caption.replace("`", "")) if text),
        rf"\begin{{tabular}}{{{''.join('l' if each else 'r' for each in worded)}}}",
        r"\hline",
        line(headers, [True] * len(headers)),
        r"\hline",
        *(line(row, worded) for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def escape(text: str) -> str:
    """Return one line of ASCII. A character that LaTeX lacks shows as its code, as in [U+4E2D]."""
    pieces: list[str] = []
    for character in _decomposed(re.sub(r"\s+", " ", text)):
        last = pieces[-1] if pieces else ""
        if character in ACCENTS and LETTER.fullmatch(last):
            pieces[-1] = f"\\{ACCENTS[character]}{{{last}}}"
        elif character in MATHEMATICAL_ACCENTS and last.startswith("$"):
            pieces[-1] = f"$\\{MATHEMATICAL_ACCENTS[character]}{{{last[1:-1]}}}$"
        elif character == "-" and last == "-":  # two would join into a dash
            pieces += ["{}", "-"]
        else:
            pieces.append(_character(character))
    return "".join(pieces)


def _decomposed(text: str) -> str:
    """Split accented letters into letters and accents. Signs such as ≠ stay whole."""
    return "".join(c if c in MATHEMATICS else unicodedata.normalize("NFD", c) for c in text)


def _character(character: str) -> str:
    if character in SIGNS:
        return SIGNS[character]
    if character in MATHEMATICS:
        return f"${MATHEMATICS[character]}$"
    if character.isascii() and character.isprintable():
        return character
    name = unicodedata.name(character, "") if "Α" <= character <= "ω" else ""
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", name):
        case, letter = greek.groups()
        return f"$\\{letter.lower() if case == 'SMALL' else letter.capitalize()}$"
    if (simpler := unicodedata.normalize("NFKD", character)) != character:
        kind = unicodedata.decomposition(character).partition(" ")[0]
        command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(kind, "")
        return f"{command}{{{escape(simpler)}}}"
    return f"{{[}}U+{ord(character):04X}]"


def _numbers(cell: str) -> str:
    """Escape a cell, and give its numbers true minus signs and powers of ten."""
    pieces, end = [], 0
    for found in NUMBER.finditer(cell):
        sign, digits, power = found.groups()
        before = escape(cell[end : found.start()])
        pieces += [before, "$-$" if sign else "", digits]
        if power:
            pieces.append(rf"$\times 10^{{{int(power)}}}$")
        end = found.end()
    return "".join([*pieces, escape(cell[end:])])
