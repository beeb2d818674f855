"""Ceilings on the rates that follow the clock, at which agents propose events before thinning them.

Each part of a rate that depends on t alone is bounded over stretches of time. If the rate only
rises or falls with each such part, it is highest where each is at one of its two bounds.
"""

from __future__ import annotations

from functools import lru_cache, partial, reduce
from itertools import product

import numpy as np

from meanfield.compartments.flows import Flow
from meanfield.compartments.system import System
from meanfield.core.errors import InputError
from meanfield.core.formulas import Formula
from meanfield.core.intervals import Interval, bounds
from meanfield.core.quantities import Floats

MAX_PARTS = 6
MAX_STRETCHES = 20_000
WASTE = 0.3
"""Stretches are halved until a part's bounds differ by this fraction of it, on average."""


class Ceilings:
    def __init__(self, system: System) -> None:
        self.system = system
        self._parts: dict[Formula, tuple[str, Flow]] = {}
        self.formulas = [self._worked_out(flow) for flow in system.flows]
        """A flow's own rate, where that does not follow the clock."""
        changes = [each.times for each in system.timetables.values()]
        edges = [_stretches(part, system.horizon) for part in self._parts]
        self.edges = np.unique(np.concatenate([[0, system.horizon], *changes, *edges]))
        self.edges = self.edges[self.edges <= system.horizon]
        self._bounds: dict[str, Floats] = {}
        for part, (name, flow) in self._parts.items():
            low, high = bounds(part, {"t": Interval(self.edges[:-1], self.edges[1:])})
            if not np.isfinite([low, high]).all():
                raise _ceiling_needed(flow)
            self._bounds |= {f"{name} low": low, f"{name} high": high}

    def inputs(self, time: float) -> dict[str, float]:
        """What the rates and ceilings read of the clock besides t, until the `next_change`."""
        stretch = self.edges.searchsorted(time, side="right") - 1
        limits = {name: float(values[stretch]) for name, values in self._bounds.items()}
        return self.system.scheduled(time) | limits

    def next_change(self, time: float) -> float:
        return float(self.edges[self.edges.searchsorted(time, side="right")])

    def _worked_out(self, flow: Flow) -> Formula:
        # A given ceiling follows the clock too if a weight in `by` does.
        outer, parts = (flow.ceiling or flow.rate).split_clock(" ")
        if len(parts) > MAX_PARTS or not _is_monotone(outer, set(parts)):
            raise _ceiling_needed(flow)
        names = [
            self._parts.setdefault(part, (f"{len(self._parts)}", flow))[0]
            for part in parts.values()
        ]
        corners = product(*([f"{name} low", f"{name} high"] for name in names))
        extremes = (outer.replacing(dict(zip(parts, corner, strict=True))) for corner in corners)
        return reduce(partial(Formula.combine, "max"), extremes)


ceilings_of = lru_cache(maxsize=32)(Ceilings)


def _is_monotone(formula: Formula, parts: set[str]) -> bool:
    """Whether nothing that can turn is applied to one of the parts."""
    for operation, (operand, *others) in formula.operations():
        if operand.names & parts and operation in ("sin", "cos"):
            return False
        if operand.names & parts and operation == "**":
            exponent = others[0]
            if exponent.names or exponent({}) % 2 == 0:
                return False
    return True


def _stretches(part: Formula, horizon: float) -> Floats:
    edges = np.array([0, horizon])
    for _ in range(50):
        low, high = bounds(part, {"t": Interval(edges[:-1], edges[1:])})
        waste = np.nan_to_num((high - low) * np.diff(edges), nan=1e300, posinf=1e300)
        surely = np.abs(np.clip(0, low, high)) @ np.diff(edges)
        if waste.sum() <= WASTE * surely or len(edges) > MAX_STRETCHES:
            break
        edges = np.union1d(edges, ((edges[:-1] + edges[1:]) / 2)[waste >= waste.max() / 4])
    return edges


def _ceiling_needed(flow: Flow) -> InputError:
    return InputError(
        f"Agents need a `ceiling` for {flow.label}, and none could be worked out. Give it a number "
        "or a formula without t that its rate never exceeds."
    )
