"""Rates written as text, such as "r0 / infectious_days".

Text can be stored in a result folder, sent to a worker, differentiated and compiled, which a Python
function cannot. Only arithmetic and the functions below are accepted, so a formula runs no code.
"""

from __future__ import annotations

import ast
import math
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from types import CodeType
from typing import Any

import numpy as np
from scipy.special import expit

from meanfield.errors import InputError, unknown

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "logistic": expit,
    "step": lambda x: np.heaviside(x, 0.0),
    "min": np.minimum,
    "max": np.maximum,
}
CONSTANTS = {"pi": math.pi}
MAX_LENGTH = 500
_ARITHMETIC = (ast.BinOp, ast.UnaryOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)


def symbolic_functions() -> dict[str, Callable[..., Any]]:
    """`FUNCTIONS` for CasADi symbols."""
    import casadi

    return {name: getattr(casadi, name) for name in ("exp", "log", "sqrt", "sin", "cos")} | {
        "logistic": lambda x: (1 + casadi.tanh(x / 2)) / 2,
        "step": lambda x: x > 0,
        "min": casadi.fmin,
        "max": casadi.fmax,
    }


class Formula:
    def __init__(self, text: str) -> None:
        self.text = text
        self.tree, self._code = _parse(text)
        self.names = names_in(self.tree)

    def __call__(self, values: Mapping[str, Any], functions: Mapping[str, Any] = FUNCTIONS) -> Any:
        return eval(self._code, {"__builtins__": {}, **CONSTANTS, **functions}, values)

    def require_known(self, known: Collection[str]) -> None:
        for name in sorted(self.names - set(known)):
            raise InputError(f"In the rate {self.text!r}: {unknown('name', name, known)}")


def names_in(tree: ast.AST) -> frozenset[str]:
    names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
    return frozenset(names - FUNCTIONS.keys() - CONSTANTS.keys())


@lru_cache(maxsize=1024)
def _parse(text: str) -> tuple[ast.expr, CodeType]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"A rate has {len(text)} characters. Keep it under {MAX_LENGTH}.")
    try:
        tree = ast.parse(text.strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise InputError(f"The rate {text!r} is not a formula. Write it as in Python.") from None
    called = [node.func for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node in ast.walk(tree.body):
        if isinstance(node, ast.Constant) and type(node.value) in (int, float):
            node.value = float(str(node.value))  # whole-number powers could run for ever
        elif isinstance(node, ast.Name):
            if (node.id in FUNCTIONS) != (node in called):
                raise _not_allowed(text)
        elif not (isinstance(node, (*_ARITHMETIC, ast.Load)) or _is_known_call(node)):
            raise _not_allowed(text)
    return tree.body, compile(tree, "<rate>", "eval")


def _is_known_call(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return False
    return len(node.args) == (2 if node.func.id in ("min", "max") else 1)


def _not_allowed(text: str) -> InputError:
    return InputError(
        f"The rate {text!r} is not allowed. Use numbers, names, + - * / **, and the functions "
        f"{', '.join(FUNCTIONS)}."
    )
