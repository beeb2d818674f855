"""The operations of a formula on CasADi symbols.

A very rare strain needs its rates to many digits, however small they are. So 1 - exp(x), exp(x) - 1
and log(1 + x) are rewritten with `expm1` and `log1p`, which do not lose digits.
"""

from __future__ import annotations

import operator
from typing import TypeGuard

import casadi

from meanfield.core.formulas import POLYNOMIAL, Operations


def _subtract(left: casadi.SX | float, right: casadi.SX | float) -> casadi.SX | float:
    if _is_one(left) and _is_operation(right, casadi.OP_EXP):
        return -casadi.expm1(right.dep(0))
    if _is_one(right) and _is_operation(left, casadi.OP_EXP):
        return casadi.expm1(left.dep(0))
    return left - right


def _is_operation(value: casadi.SX | float, operation: int) -> TypeGuard[casadi.SX]:
    return isinstance(value, casadi.SX) and value.is_scalar() and value.is_op(operation)


def _is_one(value: casadi.SX | float) -> bool:
    return isinstance(value, float) and value == 1


def _log(value: casadi.SX | float) -> casadi.SX | float:
    if _is_operation(value, casadi.OP_ADD):
        left, right = value.dep(0), value.dep(1)
        if left.is_one():
            return casadi.log1p(right)
        if right.is_one():
            return casadi.log1p(left)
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
