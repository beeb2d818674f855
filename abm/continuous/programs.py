"""Rate formulas as postfix programs, so that one cached kernel runs every model."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from abm.compiling import helper, inline
from meanfield.ode.formulas import Formula, names_in
from meanfield.ode.system import System

END, NUMBER, SHARE, TIME, CONTAINMENT = range(5)
ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, MINIMUM, MAXIMUM = range(5, 12)
NEGATE, EXP, LOG, SQRT, SIN, COS, LOGISTIC, STEP = range(12, 20)

OPERATORS = {ast.Add: ADD, ast.Sub: SUBTRACT, ast.Mult: MULTIPLY, ast.Div: DIVIDE, ast.Pow: POWER}
CALLS = {"min": MINIMUM, "max": MAXIMUM, "exp": EXP, "log": LOG, "sqrt": SQRT, "sin": SIN}
CALLS |= {"cos": COS, "logistic": LOGISTIC, "step": STEP}

Programs = NDArray[np.float64]
"""Indexed by formula and instruction; an instruction is an operation and its operand."""


def translate(formulas: Sequence[Formula], system: System) -> Programs:
    listings = [list(_instructions(formula.tree, system)) for formula in formulas]
    programs = np.full((len(listings), max(map(len, listings)) + 1, 2), float(END))
    for program, listing in zip(programs, listings, strict=True):
        program[: len(listing)] = listing
    return programs


def _instructions(node: ast.expr, system: System) -> Iterator[tuple[int, float]]:
    if names_in(node) <= system.parameters.keys():
        yield NUMBER, float(Formula(ast.unparse(node))(system.parameters))
        return
    operands: list[ast.expr]
    match node:
        case ast.Name(id="t"):
            operands, last = [], (TIME, 0)
        case ast.Name(id="containment"):
            operands, last = [], (CONTAINMENT, 0)
        case ast.Name(id=compartment):
            operands, last = [], (SHARE, system.index(compartment))
        case ast.UnaryOp(operand=operand):
            operands, last = [operand], (NEGATE, 0)
        case ast.BinOp(left=left, op=operator, right=right):
            operands, last = [left, right], (OPERATORS[type(operator)], 0)
        case ast.Call(func=ast.Name(id=function), args=operands):
            last = CALLS[function], 0
    for operand in operands:
        yield from _instructions(operand, system)
    yield last


@helper
def evaluate(
    programs: Programs,
    formula: int,
    counts: NDArray[np.int64],
    agents: int,
    time: float,
    containment: float,
    stack: NDArray[np.float64],
) -> float:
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
                stack[top] = time if operation == TIME else containment
        elif operation < NEGATE:
            top -= 1
            stack[top] = _binary(operation, stack[top], stack[top + 1])
        else:
            stack[top] = _unary(operation, stack[top])
    return stack[0]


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
    if operation == LOGISTIC:
        return 1 / (1 + math.exp(-value))
    if operation == STEP:
        return 1.0 if value > 0 else 0.0
    if operation == NEGATE:
        return -value
    if operation == EXP:
        return math.exp(value)
    if operation == LOG:
        return math.log(value)
    if operation == SQRT:
        return math.sqrt(value)
    return math.sin(value) if operation == SIN else math.cos(value)
