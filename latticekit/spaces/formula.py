"""Formulas as people type them, such as `1/j^2`. They are parsed into a tree and never handed to `eval`."""

import ast
import functools
import operator
from collections.abc import Callable
from typing import Any

import gmpy2
import numpy as np

from latticekit.checks import InputError

_LONGEST = 500
# Doubles, but with an exponent wide enough for factorial order weights. MPFR rounds every function correctly, so a
# formula has the same value on every machine.
WIDE = gmpy2.context(precision=53, emax=2**21, emin=-(2**21))

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_CONSTANTS = {"pi": np.pi, "e": np.e}


def _bounded(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Guard a function whose time grows with its argument."""
    return lambda x: function(x) if abs(x) < 1e6 else gmpy2.inf()


# Each function for one wide number and for an array.
_FUNCTIONS: dict[str, tuple[Callable[..., Any], Callable[..., Any] | None]] = {
    "abs": (abs, np.abs),
    "cos": (_bounded(gmpy2.cos), np.cos),
    "exp": (gmpy2.exp, np.exp),
    "factorial": (_bounded(lambda x: gmpy2.gamma(x + 1)), None),
    "log": (gmpy2.log, np.log),
    "log2": (gmpy2.log2, np.log2),
    "max": (gmpy2.maxnum, np.maximum),
    "min": (gmpy2.minnum, np.minimum),
    "sin": (_bounded(gmpy2.sin), np.sin),
    "sqrt": (gmpy2.sqrt, np.sqrt),
    "zeta": (_bounded(gmpy2.zeta), None),
}


class Formula:
    """An arithmetic expression in the given variables."""

    def __init__(self, text: str, variables: tuple[str, ...]) -> None:
        self.text, self.variables = text, variables
        if len(text) > _LONGEST:
            raise InputError(f"The formula {text[:20]!r}… has more than {_LONGEST} characters. Give a list of numbers.")
        try:
            self._tree = ast.parse(text.strip().replace("^", "**").replace("−", "-"), mode="eval").body
            self._check(self._tree)
        except (SyntaxError, RecursionError, MemoryError, UnicodeError):
            raise self._unreadable("it is not an arithmetic expression") from None

    def _unreadable(self, cause: str) -> InputError:
        return InputError(
            f"Cannot read the formula {self.text!r}: {cause}. It may hold numbers, {', '.join(self.variables)}, pi, e, "
            f"+ - * / ^, brackets, and {', '.join(_FUNCTIONS)}."
        )

    def _check(self, node: ast.expr) -> bool:
        """Refuse what is not plain arithmetic, or is infinite whatever the variables are. Say if `node` is constant."""
        match node:
            case ast.Constant(value=value) if type(value) in (int, float):
                parts = []
            case ast.Name(id=name) if name in self.variables or name in _CONSTANTS:
                return name in _CONSTANTS
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                parts = [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                parts = [operand]
            case ast.Call(ast.Name(id=name), parts, []) if name in _FUNCTIONS:
                if len(parts) != 1 + (name in ("min", "max")):
                    raise self._unreadable(f"{name} has the wrong number of arguments")
            case _:
                raise self._unreadable(f"{ast.unparse(node)!r} is unknown")
        constant = all([self._check(part) for part in parts])  # noqa: C419  (every part must be checked)
        if constant:
            with gmpy2.context(WIDE):
                if not gmpy2.is_finite(self._value(node, {}, arrays=False)):
                    raise InputError(
                        f"In the formula {self.text!r}, {ast.unparse(node)} is too large or undefined. "
                        "Use a finite number."
                    )
        return constant

    def _value(self, node: Any, values: dict[str, Any], arrays: bool) -> Any:
        number: Any = np.float64 if arrays else gmpy2.mpfr
        if isinstance(node, ast.Constant):
            return number(node.value)
        if isinstance(node, ast.Name):
            return number(values[node.id] if node.id in values else _CONSTANTS[node.id])
        if isinstance(node, ast.Call):
            name = ast.unparse(node.func)
            if (function := _FUNCTIONS[name][arrays]) is None:
                raise InputError(f"{name} cannot be used in the kernel {self.text!r}. Write out its value.")
            return function(*(self._value(part, values, arrays) for part in node.args))
        parts = [node.left, node.right] if isinstance(node, ast.BinOp) else [node.operand]
        return _OPERATORS[type(node.op)](*(self._value(part, values, arrays) for part in parts))

    def number(self, **values: int) -> Any:
        """Return the value as an mpfr of 53 bits. It may be infinite or NaN."""
        with gmpy2.context(WIDE):
            return self._value(self._tree, values, arrays=False)

    def array(self, **values: np.ndarray) -> Any:
        """Return the values for arrays of float64."""
        return self._value(self._tree, values, arrays=True)


@functools.lru_cache(256)
def parse(text: str, variables: tuple[str, ...]) -> Formula:
    """Return the formula, parsing each text only once."""
    return Formula(text, variables)
