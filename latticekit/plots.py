"""Pictures, with matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.diagnostics.bounds import yardsticks
from latticekit.diagnostics.curves import ErrorCurve
from latticekit.diagnostics.diagnosis import Diagnosis, check_coordinates
from latticekit.rule import LatticeRule
from latticekit.system.optional import require

__all__ = ["convergence", "error_against_dim", "error_against_n", "fit", "pairs", "projection"]

_MOST_POINTS = 2**21


def _axes(ax: Any, x: str, y: str, title: str, **scales: str) -> Any:
    if ax is not None and not hasattr(ax, "set_title"):
        raise InputTypeError(f"ax must be one set of matplotlib axes, not {ax!r:.80}.")
    ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1] if ax is None else ax
    ax.set(xlabel=x, ylabel=y, **scales)
    ax.set_title(_literal(title), fontsize="medium", wrap=True)
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _expect(value: Any, kind: type, origin: str) -> Any:
    if not isinstance(value, kind):
        raise InputTypeError(f"This plot takes {origin}, not {value!r:.80}.")
    return value


def error_against_n(curves: ErrorCurve | Sequence[ErrorCurve], ax: Any = None) -> Any:
    """Draw what `compare` returns: e at each size, with the fitted slope and the CBC bound."""
    curves = list(curves) if isinstance(curves, list | tuple) and curves else [curves]  # type: ignore[list-item]
    for curve in curves:
        _expect(curve, ErrorCurve, "what `compare` returns")
    space, dim = curves[0].space, curves[0].dim
    ax = _axes(ax, "points n", "worst-case error e", f"{space}, dim {dim}", xscale="log", yscale="log")
    for curve, marker in zip(curves, "o^sDv" * len(curves), strict=False):
        e, slope = np.sqrt(curve.squared_errors), "" if curve.rate is None else f", slope {-curve.rate:.2f}"
        (dots,) = ax.plot(curve.n, e, marker, markersize=3.5, label=_literal(curve.name + slope))
        line = np.exp(np.mean(np.log(e + 1e-300) + (curve.rate or 0) * np.log(curve.n)))
        ax.plot(curve.n, line * curve.n ** -(curve.rate or 0.0), color=dots.get_color(), linewidth=0.7, alpha=0.6)
    sizes = np.unique(np.concatenate([curve.n for curve in curves]))
    sizes = sizes[np.unique(np.linspace(0, len(sizes) - 1, 12).astype(int))]
    if all(marks := [yardsticks(space, int(n), dim) for n in sizes]):
        ax.plot(sizes, [np.sqrt(mark.bound[-1]) for mark in marks if mark], "k--", linewidth=1, label="CBC bound")
    ax.legend()
    return ax


def error_against_dim(diagnosis: Diagnosis | Mapping[str, Diagnosis], ax: Any = None) -> Any:
    """Draw e after each component, with its yardsticks. Of several diagnoses by name, those are the first one's."""
    named = diagnosis if isinstance(diagnosis, Mapping) and diagnosis else {"this rule": diagnosis}
    found = [_expect(each, Diagnosis, "what `diagnose` returns") for each in named.values()]
    sizes = " and ".join(dict.fromkeys(f"{each.rule.n:,}" for each in found))
    ax = _axes(ax, "components", "worst-case error e", f"n = {sizes}", yscale="log")
    for name, each in zip(named, found, strict=True):
        e, style = np.sqrt(each.squared_errors), "o-" if each.rule.dim < 40 else "-"
        ax.plot(range(1, len(e) + 1), e, style, markersize=3.5, label=_literal(str(name)))
    j = np.arange(1, found[0].rule.dim + 1)
    if marks := found[0].yardsticks:
        ax.plot(j, np.sqrt(marks.bound), "k--", linewidth=1, label="CBC bound")
        ax.plot(j, np.sqrt(marks.random), ":", color="grey", label="random points")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def pairs(diagnosis: Diagnosis, ax: Any = None) -> Any:
    """Draw a heat map of each pair's term of e²."""
    _expect(diagnosis, Diagnosis, "what `diagnose` returns")
    ax, table = _axes(ax, "coordinate", "coordinate", "Pairs of coordinates"), diagnosis.pairs()
    if table.any():
        ends = (0.5, len(table) + 0.5)
        image = ax.imshow(np.ma.masked_equal(table, 0), norm="log", origin="lower", extent=ends * 2, cmap="viridis")
        ax.figure.colorbar(image, ax=ax, label="term of e²")
    ax.locator_params(integer=True)
    return ax


def projection(rule: LatticeRule, coordinates: Sequence[int] = (1, 2), ax: Any = None) -> Any:
    """Draw the points in two coordinates, counted from 1. Of many points, it draws the corner that holds about 3000."""
    _expect(rule, LatticeRule, "a LatticeRule")
    if len(chosen := check_coordinates(coordinates, rule.dim)) != 2:
        raise InputError(f"A projection is drawn for two coordinates, not {len(chosen)}.")
    flat, side = LatticeRule(rule.n, [rule.z[j - 1] for j in chosen]), min((3000 / rule.n) ** 0.5, 1.0)
    if np.gcd(flat.z[0], rule.n) == 1:  # then the points can be listed from left to right
        flat, stop = LatticeRule(rule.n, [1, flat.z[1] * pow(flat.z[0], -1, rule.n)]), int(np.ceil(side * rule.n))
    else:
        stop = rule.n
    parts = (flat.points(first, min(first + _MOST_POINTS, stop)) for first in range(0, stop, _MOST_POINTS))
    x = np.concatenate([part[(part < side).all(axis=1)] for part in parts])
    title = f"n = {rule.n:,}" + ", the corner at the origin" * (side < 1)
    ax = _axes(ax, *(f"coordinate {j}" for j in chosen), title)  # type: ignore[call-arg]
    ax.plot(*x.T, ".", markersize=max(2, 40 / len(x) ** 0.5))
    ax.set(xlim=(0, side), ylim=(0, side), aspect="equal")
    return ax


def convergence(result: Any, ax: Any = None) -> Any:
    """Draw an integration's history: the standard deviation of one shift's result, against n, for each transform."""
    if not hasattr(result, "history"):
        raise InputTypeError(f"This plot takes what `integrate` returns, not {result!r:.80}.")
    ax = _axes(ax, "points n", "error of one shift", "Open marks are trials", xscale="log", yscale="log")
    for name in dict.fromkeys(stage.transform for stage in result.history):
        stages = sorted((stage for stage in result.history if stage.transform == name), key=lambda stage: stage.n)
        errors = [float(np.abs(stage.error).max()) * stage.shifts**0.5 or np.nan for stage in stages]
        (line,) = ax.plot([stage.n for stage in stages], errors, "o-", markerfacecolor="white", label=_literal(name))
        full = [(stage.n, error) for stage, error in zip(stages, errors, strict=True) if not stage.trial]
        ax.plot(*np.reshape(full, (-1, 2)).T, "o", color=line.get_color())
    ax.legend()
    return ax


def fit(fitted: Any, coordinate: int = 1, ax: Any = None) -> Any:
    """Draw the map of one coordinate, counted from 1, of an integration's `fit`, against the data it was fitted to."""
    if not hasattr(fitted, "fitted"):
        raise InputTypeError(f"This plot takes the `fit` of a result that used one, not {fitted!r:.80}.")
    j, y = checks.whole(coordinate, "coordinate", 1, fitted.dim) - 1, np.linspace(0, 1, 1001)
    ax = _axes(ax, "share of ∫|f| below x", "x", f"Coordinate {coordinate}")
    ax.plot(fitted.data[j, ::4], np.linspace(0, 1, fitted.data.shape[1])[::4], ".", label="sampled")
    ax.plot(y, fitted(y)[0][j], label="fitted map")
    ax.legend()
    return ax
