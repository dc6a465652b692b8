"""Whole numbers as people type them: 1000003, 1e6, 2^20, 2**20, 1_000_003, 2^31-1. The arithmetic is exact."""

import ast
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import click

from latticekit.checks import InputError

_LARGEST = 2**64


def parse_size(typed: str) -> int:
    """Return the whole number that some text stands for."""
    source = typed.strip().replace("^", "**")
    if re.fullmatch(r"0\d+", source):
        raise InputError(f"{typed!r} starts with 0. Commas separate numbers here: write 1000003 or 1_000_003.")
    try:
        value = _evaluate(ast.parse(source[:200], mode="eval").body, source) if len(source) <= 200 else None
    except OverflowError:
        raise InputError(f"{typed!r} is too large. The limit is 2^62.") from None
    except (SyntaxError, ValueError, ArithmeticError):
        value = None
    if value is None or value.denominator != 1:
        raise InputError(f"{typed!r} is not a whole number. Write it like 1000003, 1_000_003, 1e6 or 2^20.")
    return int(value)


def _evaluate(node: ast.expr, source: str) -> Fraction:
    match node:
        case ast.Constant(value=number) if type(number) in (int, float):
            exact = Decimal(str(ast.get_source_segment(source, node)))
            if abs(exact.adjusted()) > 30:
                raise OverflowError
            value = Fraction(exact)
        case ast.UnaryOp(ast.USub(), operand):
            value = -_evaluate(operand, source)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Pow() as op, right):
            a, b = _evaluate(left, source), _evaluate(right, source)
            if isinstance(op, ast.Pow):
                if b.denominator != 1 or a.denominator != 1 or b < 0:
                    raise ValueError
                value = a ** min(int(b), 100)
            else:
                value = a * b if isinstance(op, ast.Mult) else a + b if isinstance(op, ast.Add) else a - b
        case _:
            raise ValueError
    if abs(value) > _LARGEST:
        raise OverflowError
    return value


def parse_sizes(typed: str) -> list[int]:
    """Return the numbers in a list with commas."""
    return [parse_size(part) for part in typed.strip().strip("[]").rstrip(",").split(",")]


class Size(click.ParamType):
    """An option that takes one whole number, or with `many` a list of them."""

    def __init__(self, *, many: bool = False) -> None:
        self.name = "n[,n…]" if many else "n"
        self._parse: Any = parse_sizes if many else parse_size

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)
