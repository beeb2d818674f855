"""The operations of a formula on CasADi symbols.

A faint strain needs its rates to many digits however small they are, so the forms in which people
write small numbers as a difference from 1 are rewritten.
"""

from __future__ import annotations

import operator
from typing import Any

import casadi

from meanfield.core.formulas import POLYNOMIAL, Operations


def _is(symbol: Any, operation: int) -> bool:
    return isinstance(symbol, casadi.SX) and symbol.is_op(operation)


def _subtract(left: Any, right: Any) -> Any:
    if isinstance(left, float) and left == 1 and _is(right, casadi.OP_EXP):
        return -casadi.expm1(right.dep(0))
    if isinstance(right, float) and right == 1 and _is(left, casadi.OP_EXP):
        return casadi.expm1(left.dep(0))
    return left - right


def _log(value: Any) -> Any:
    for one in range(2 * _is(value, casadi.OP_ADD)):
        if value.dep(one).is_one():
            return casadi.log1p(value.dep(1 - one))
    return casadi.log(value)


SYMBOLIC: Operations = {
    **POLYNOMIAL,
    **{name: getattr(casadi, name) for name in ("exp", "sqrt", "sin", "cos")},
    "-": _subtract,
    "/": operator.truediv,
    "**": operator.pow,
    "log": _log,
    "logistic": lambda x: 1 / (1 + casadi.exp(casadi.fmin(-x, 700))),
    "step": lambda x: x > 0,
    "min": casadi.fmin,
    "max": casadi.fmax,
}
