"""Anderson's acceleration of fixed-point iterations, for many similar problems at once."""

from __future__ import annotations

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from meanfield.core.quantities import Floats

REMEMBERED = 6
"""How many earlier iterations the next guess is fitted to."""
Result = TypeVar("Result")


class Iteration(NamedTuple, Generic[Result]):
    """One application of the map whose fixed point is sought."""

    guess: Floats
    """Where the map was applied. If it failed at the requested guess, this is another point."""
    answer: Floats
    result: Result


def fixed_points(
    iterate: Callable[[int, Floats], Iteration[Result] | None],
    problems: int,
    guess: Floats,
    tolerance: float,
    most: int,
    memory: Floats | None = None,
) -> tuple[list[Result | None], Floats | None]:
    """Find for each problem a guess that equals its answer, and return the result there.

    A problem's result is None after `most` iterations, or if `iterate(number, guess)` returns None.
    The second value is a `memory` of how the answers and their residuals changed. Pass it in again
    to solve similar problems in fewer iterations.
    """
    found: list[Result | None] = [None] * problems
    unsolved, guesses = np.arange(problems), np.tile(guess.ravel(), (problems, 1, 1))
    known = np.empty((2, 0, guess.size)) if memory is None else memory
    # The axes are: answers or residuals, the problem, the iteration, and the unknown.
    changes, last = np.repeat(known[:, None], problems, axis=1), None
    for _ in range(most if problems else 0):
        now, results = np.full((2, *guesses.shape), np.nan), []
        for place, number in enumerate(unsolved.tolist()):
            step = iterate(number, guesses[place].reshape(guess.shape))
            results.append(step and step.result)
            if step:
                now[0, place] = step.answer.ravel()
                now[1, place] = (step.answer - step.guess).ravel()
        errors = np.abs(now[1]).max(axis=(1, 2))
        for place in np.flatnonzero(errors < tolerance).tolist():
            found[unsolved[place]] = results[place]
        going = (errors >= tolerance) & (errors < np.inf)
        if not going.any():
            return found, changes[:, 0]
        if last is not None:
            changes = np.concatenate([changes[:, :, -REMEMBERED:], now - last], axis=2)
        unsolved, changes, last = unsolved[going], changes[:, going], now[:, going]
        # Least squares by the normal equations. A small ridge keeps them from being singular.
        products = changes[1] @ changes[1].swapaxes(1, 2)
        products += np.eye(products.shape[1]) * (1e-10 * products + 1e-300)
        weights = np.linalg.solve(products, changes[1] @ last[1].swapaxes(1, 2))
        guesses = last[0] - weights.swapaxes(1, 2) @ changes[0]
    return found, memory
