"""CasADi functions that read and write NumPy arrays in place, which is ten times as fast."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from meanfield.core.quantities import Floats

Shape = tuple[int, ...]


class Buffered:
    """A CasADi function with one output. `shapes` has the arguments' shapes, then the output's."""

    def __init__(self, function: Any, shapes: Sequence[Shape] = ()) -> None:
        self.function = function
        sizes = [*map(function.nnz_in, range(function.n_in())), function.nnz_out(0)]
        self._shapes = shapes or [(size,) for size in sizes]
        self._idle: list[tuple] = []

    def __call__(self, *arguments: Any) -> Floats:
        try:
            buffers = self._idle.pop()  # each concurrent thread gets its own buffers
        except IndexError:
            buffers = self._buffers()
        run, inputs, result, _ = buffers
        for place, argument in enumerate(arguments):
            inputs[place][...] = argument
        run()
        values = result.copy()
        self._idle.append(buffers)
        return values

    def _buffers(self) -> tuple:
        arrays = [np.empty(shape) for shape in self._shapes]
        *inputs, result = arrays
        buffer, run = self.function.buffer()
        *views, output = (memoryview(array.reshape(-1)) for array in arrays)  # type: ignore[arg-type]
        for place, view in enumerate(views):
            buffer.set_arg(place, view)
        buffer.set_res(0, output)
        return run, inputs, result, buffer
