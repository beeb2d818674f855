"""Rate formulas as programs for a small stack machine, so that one kernel runs every model."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline
from meanfield.compartments.validity import ROUNDING
from meanfield.core.formulas import Formula, Operation

END, NUMBER, SHARE, TIME, INPUT = range(5)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM = range(5, 12)
NEGATE, EXP, LOG, SQRT, SIN, COS, LOGISTIC, STEP = range(12, 20)

CODES = {"+": ADD, "-": SUBTRACT, "*": MULTIPLY, "/": DIVIDE, "**": POWER, "negative": NEGATE}
CODES |= {"min": MINIMUM, "max": MAXIMUM, "exp": EXP, "log": LOG, "sqrt": SQRT, "sin": SIN}
CODES |= {"cos": COS, "logistic": LOGISTIC, "step": STEP}

Programs = NDArray[np.float64]
"""Indexed by formula and instruction; an instruction is an operation and its operand."""


def translate(
    formulas: Sequence[Formula], counts: Mapping[str, int], inputs: Sequence[str]
) -> Programs:
    """Turn formulas into programs. `counts` maps a compartment's name to the index of its count."""
    names = {"t": (TIME, 0)} | {name: (SHARE, place) for name, place in counts.items()}
    names |= {name: (INPUT, place) for place, name in enumerate(inputs)}

    def instruction(term: float | str | Operation) -> tuple[int, float]:
        if isinstance(term, Operation):
            return CODES[term.name], 0
        return names[term] if isinstance(term, str) else (NUMBER, term)

    longest = max(len(formula.program) for formula in formulas)
    programs = np.full((len(formulas), longest + 1, 2), float(END))
    for program, formula in zip(programs, formulas, strict=True):
        program[: len(formula.program)] = [instruction(term) for term in formula.program]
    return programs


@helper
def evaluate(
    programs: Programs,
    formula: int,
    counts: NDArray[np.int64],
    agents: int,
    time: float,
    inputs: NDArray[np.float64],
    stack: NDArray[np.float64],
) -> float:
    """Return the value of the formula with this number. `stack` is working space."""
    top = -1
    for line in range(programs.shape[1]):
        operation, operand = int(programs[formula, line, 0]), programs[formula, line, 1]
        if operation == END:
            break
        if operation < ADD:
            top += 1
            if operation == NUMBER:
                stack[top] = operand
            elif operation == SHARE:
                stack[top] = counts[int(operand)] / agents
            else:
                stack[top] = time if operation == TIME else inputs[int(operand)]
        elif operation < NEGATE:
            top -= 1
            stack[top] = _binary(operation, stack[top], stack[top + 1])
        else:
            stack[top] = _unary(operation, stack[top])
    return stack[0]


@inline
def is_valid(rate: float, ceiling: float) -> bool:
    return -ROUNDING <= rate <= ceiling * (1 + ROUNDING) + 1e-12


@inline
def _binary(operation: int, left: float, right: float) -> float:
    if operation == ADD:
        return left + right
    if operation == SUBTRACT:
        return left - right
    if operation == MULTIPLY:
        return left * right
    if operation == DIVIDE:
        return left / right
    if operation == POWER:
        return left**right
    return min(left, right) if operation == MINIMUM else max(left, right)


@inline
def _unary(operation: int, value: float) -> float:
    """Apply a function. Without compilation, NumPy's give inf or NaN where `math`'s would raise."""
    if operation == LOGISTIC:
        return 1 / (1 + np.exp(-value))
    if operation == STEP:
        return 1.0 if value > 0 else 0.0
    if operation == NEGATE:
        return -value
    if operation == EXP:
        return np.exp(value)
    if operation == LOG:
        return np.log(value)
    if operation == SQRT:
        return np.sqrt(value)
    return np.sin(value) if operation == SIN else np.cos(value)
