"""A document's tables in the terminal."""

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from experiments.reporting.document import Document, Table, code_spans

PIPED_WIDTH = 150
COLUMN_GAP = 3


def print_document(document: Document, stderr: bool = False) -> None:
    """Print a document. All of it is `Text`, so that brackets in names are not read as markup."""
    console = Console(stderr=stderr, highlight=False)
    if not console.is_terminal:
        console.width = PIPED_WIDTH
    console.print(Text(document.title, "bold"))
    if document.answer:
        console.print(_prose(f"\n{document.answer}"))
    for note in document.key_notes:
        console.print(_prose(f"\nNote: {note}", "yellow"), soft_wrap=True)
    if document.lead:
        console.print(_prose(f"\n{document.lead}" if document.answer else document.lead))
    for part in document.parts:
        if part.section:
            console.print(Text(f"\n== {part.section}", "bold"))
        if isinstance(part, Table) and part.in_terminal:
            console.print(Text(f"\n{part.title}".rstrip(), "bold"))
            console.print(_fitted(part, console.width))
            if part.caption:
                console.print(_prose(part.caption, "dim"))
    for note in document.other_notes:
        console.print(_prose(f"\nNote: {note}", "dim"), soft_wrap=True)


def _prose(text: str, style: str = "") -> Text:
    pieces = ((piece, "bold" if is_code else "") for piece, is_code in code_spans(text))
    return Text.assemble(*pieces, style=style)


def _fitted(part: Table, width: int) -> RichTable:
    """Build a table, leaving out dispensable columns while it is wider than `width`."""
    headers, rows = part.cells()
    widths = {
        n: max(map(len, column)) + COLUMN_GAP
        for n, column in enumerate(zip(headers, *rows, strict=True))
    }
    for header in part.dispensable:
        if sum(widths.values()) - COLUMN_GAP > width:
            del widths[headers.index(header)]
    table = RichTable(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    worded = part.worded_columns()
    for n in widths:
        table.add_column(
            Text(headers[n]), justify="left" if worded[n] else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(row[n]) for n in widths))
    return table
