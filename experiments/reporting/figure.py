"""The figure that every chart is drawn on."""

import io
from typing import Any

from matplotlib.figure import Figure, SubplotParams

from experiments.reporting.style import house_style


class ReportFigure(Figure):
    def __init__(self, size: tuple[float, float]) -> None:
        # Titles are wrapped before the layout is made, so panels start near their final width.
        margins = SubplotParams(left=0.05, right=1)
        super().__init__(figsize=size, subplotpars=margins)
        # The layout can miss a tick at the right edge.
        self.set_layout_engine("constrained", rect=(0, 0, 0.99, 1))

    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Save in the house style, whose PDF fonts are of the kind that journals accept."""
        with house_style():
            super().savefig(*arguments, **options)

    def settle(self, dpi: float) -> None:
        """Compute the layout once and freeze it. Otherwise each save would draw twice."""
        self.set_dpi(dpi)
        with house_style():
            self.get_layout_engine().execute(self)  # type: ignore[union-attr]
        self.set_layout_engine(None)

    def _repr_png_(self) -> bytes:
        """Return a PNG, so that notebooks can show the figure without pyplot."""
        self.savefig(buffer := io.BytesIO(), format="png", dpi=100)
        return buffer.getvalue()
