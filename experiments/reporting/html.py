"""A document as files: one self-contained page, and its figures and tables on their own."""

from __future__ import annotations

import base64
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2

from experiments.reporting.document import Chart, Document
from experiments.reporting.style import house_style
from experiments.storage.files import csv_bytes, require_inside, write_atomically


def write_report(document: Document, versions: dict[str, str], folder: Path) -> None:
    for part in document.parts:  # names may come from a manifest
        kind = "figures" if isinstance(part, Chart) else "tables"
        require_inside(folder, (folder / kind / f"{part.name}.suffix").parent)
    parts: list[dict[str, Any]] = []
    for part in document.parts:
        shared = {"title": part.title, "caption": part.caption, "section": part.section}
        if isinstance(part, Chart):
            parts.append(shared | {"png": base64.b64encode(_save(part, folder)).decode()})
        else:
            write_atomically(folder / "tables" / f"{part.name}.csv", csv_bytes(part.data))
            headers, rows = part.cells()
            parts.append(
                shared | {"headers": headers, "rows": rows, "worded": part.worded_columns()}
            )
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.reporting", "."), autoescape=True, trim_blocks=True
    )
    page = templates.get_template("report.html").render(
        document=document, parts=parts, versions=versions
    )
    write_atomically(folder / "report.html", page.encode())


def _save(chart: Chart, folder: Path) -> bytes:
    images = {}
    with house_style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names in other scripts
        figure = chart.draw()
        for suffix, metadata in (("png", None), ("pdf", {"CreationDate": None})):
            figure.savefig(buffer := io.BytesIO(), format=suffix, dpi=150, metadata=metadata)
            images[suffix] = buffer.getvalue()
            write_atomically(folder / "figures" / f"{chart.name}.{suffix}", images[suffix])
            figure.set_layout_engine("none")  # the second format keeps the first one's layout
    return images["png"]
