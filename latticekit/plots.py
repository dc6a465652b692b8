"""Pictures, with matplotlib. Each function draws on `ax`, or on a new figure, and returns the axes."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from latticekit import checks
from latticekit.checks import InputError, InputTypeError
from latticekit.diagnostics.bounds import yardsticks
from latticekit.diagnostics.curves import ErrorCurve
from latticekit.diagnostics.diagnosis import Diagnosis, check_coordinates
from latticekit.rule import LatticeRule
from latticekit.system.optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from latticekit.integration.maps.fits import Fit
    from latticekit.integration.result import IntegrationResult

T = TypeVar("T")

__all__ = ["convergence", "error_against_dim", "error_against_n", "fit", "pairs", "projection"]

_POINTS_AT_ONCE = 2**21


def _axes(ax: "Axes | None", x: str, y: str, title: str, **scales: str) -> "Axes":
    if ax is None:
        _, ax = require("matplotlib.pyplot", "plot").subplots(layout="constrained")
    elif not hasattr(ax, "set_title"):
        raise InputTypeError(f"ax must be one set of matplotlib axes, not {ax!r:.80}.")
    ax.set(xlabel=x, ylabel=y, **scales)
    ax.set_title(_literal(title), fontsize="medium", wrap=True)
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def _expect(value: object, kind: type[T], origin: str) -> T:
    if not isinstance(value, kind):
        raise InputTypeError(f"This plot takes {origin}, not {value!r:.80}.")
    return value


def error_against_n(curves: ErrorCurve | Sequence[ErrorCurve], ax: "Axes | None" = None) -> "Axes":
    """Draw e at each size, with the fitted slope and the CBC bound.

    Parameters
    ----------
    curves : ErrorCurve or list of ErrorCurve
        What `compare` returns, or one of its curves.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `curves` does not come from `compare`.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> lk.plots.error_against_n(lk.compare("smooth", "general", dim=4, max_n=10**4))  # doctest: +SKIP
    """
    given: Sequence[object] = [curves]
    if isinstance(curves, list | tuple) and curves:
        given = curves
    curves = [_expect(curve, ErrorCurve, "what `compare` returns") for curve in given]
    space, dim = curves[0].space, curves[0].dim
    ax = _axes(ax, "points n", "worst-case error e", f"{space}, dim {dim}", xscale="log", yscale="log")
    for curve, marker in zip(curves, itertools.cycle("o^sDv")):
        e = np.sqrt(curve.squared_errors)
        label = curve.name if curve.rate is None else f"{curve.name}, slope {-curve.rate:.2f}"
        (dots,) = ax.plot(curve.n, e, marker, markersize=3.5, label=_literal(label))
        rate = curve.rate or 0.0
        constant = np.exp(np.mean(np.log(e + 1e-300) + rate * np.log(curve.n)))
        ax.plot(curve.n, constant * curve.n**-rate, color=dots.get_color(), linewidth=0.7, alpha=0.6)
    sizes = np.unique(np.concatenate([curve.n for curve in curves]))
    sizes = sizes[np.unique(np.linspace(0, len(sizes) - 1, 12).astype(int))]
    references = [yardsticks(space, int(n), dim) for n in sizes]
    bounds = [np.sqrt(reference.bound[-1]) for reference in references if reference is not None]
    if bounds:
        ax.plot(sizes, bounds, "k--", linewidth=1, label="CBC bound")
    ax.legend()
    return ax


def error_against_dim(diagnosis: Diagnosis | Mapping[str, Diagnosis], ax: "Axes | None" = None) -> "Axes":
    """Draw e after each component, with the CBC bound and the error of random points.

    Parameters
    ----------
    diagnosis : Diagnosis or mapping
        What `diagnose` returns, or several by name. The bound and the random points are then the first one's.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `diagnosis` does not come from `diagnose`.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> lk.plots.error_against_dim(lk.diagnose("smooth", n=1019))  # doctest: +SKIP
    """
    named: Mapping[str, object] = {"this rule": diagnosis}
    if isinstance(diagnosis, Mapping) and diagnosis:
        named = diagnosis
    found = [_expect(each, Diagnosis, "what `diagnose` returns") for each in named.values()]
    sizes = " and ".join(dict.fromkeys(f"{each.rule.n:,}" for each in found))
    ax = _axes(ax, "components", "worst-case error e", f"n = {sizes}", yscale="log")
    for name, each in zip(named, found, strict=True):
        e = np.sqrt(each.squared_errors)
        style = "o-" if each.rule.dim < 40 else "-"
        ax.plot(range(1, len(e) + 1), e, style, markersize=3.5, label=_literal(str(name)))
    j = np.arange(1, found[0].rule.dim + 1)
    if reference := found[0].yardsticks:
        ax.plot(j, np.sqrt(reference.bound), "k--", linewidth=1, label="CBC bound")
        ax.plot(j, np.sqrt(reference.random), ":", color="grey", label="random points")
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend()
    return ax


def pairs(diagnosis: Diagnosis, ax: "Axes | None" = None) -> "Axes":
    """Draw a heat map of each pair's term of e².

    Parameters
    ----------
    diagnosis : Diagnosis
        What `diagnose` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `diagnosis` does not come from `diagnose`.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> lk.plots.pairs(lk.diagnose("smooth", n=1019))  # doctest: +SKIP
    """
    _expect(diagnosis, Diagnosis, "what `diagnose` returns")
    ax = _axes(ax, "coordinate", "coordinate", "Pairs of coordinates")
    table = diagnosis.pairs()
    if table.any():
        ends = (0.5, len(table) + 0.5)
        image = ax.imshow(np.ma.masked_equal(table, 0), norm="log", origin="lower", extent=ends * 2, cmap="viridis")
        ax.figure.colorbar(image, ax=ax, label="term of e²")
    ax.locator_params(integer=True)
    return ax


def projection(rule: LatticeRule, coordinates: Sequence[int] = (1, 2), ax: "Axes | None" = None) -> "Axes":
    """Draw the points in two coordinates. Of many points, it draws the corner that holds about 3000.

    Parameters
    ----------
    rule : LatticeRule
        The rule.
    coordinates : pair of int, optional
        The two coordinates, counted from 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If `coordinates` are not two different ones of the rule.
    TypeError
        If `rule` is no rule.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> lk.plots.projection(lk.LatticeRule(55, [1, 34]))  # doctest: +SKIP
    """
    _expect(rule, LatticeRule, "a LatticeRule")
    chosen = check_coordinates(coordinates, rule.dim)
    if len(chosen) != 2:
        raise InputError(f"A projection is drawn for two coordinates, not {len(chosen)}.")
    flat = LatticeRule(rule.n, [rule.z[j - 1] for j in chosen])
    side = min((3000 / rule.n) ** 0.5, 1.0)
    if np.gcd(flat.z[0], rule.n) == 1:  # then the points can be listed from left to right
        flat = LatticeRule(rule.n, [1, flat.z[1] * pow(flat.z[0], -1, rule.n)])
        stop = int(np.ceil(side * rule.n))
    else:
        stop = rule.n
    parts = (flat.points(first, min(first + _POINTS_AT_ONCE, stop)) for first in range(0, stop, _POINTS_AT_ONCE))
    x = np.concatenate([part[(part < side).all(axis=1)] for part in parts])
    title = f"n = {rule.n:,}"
    if side < 1:
        title += ", the corner at the origin"
    ax = _axes(ax, f"coordinate {chosen[0]}", f"coordinate {chosen[1]}", title)
    ax.plot(*x.T, ".", markersize=max(2, 40 / len(x) ** 0.5))
    ax.set(xlim=(0, side), ylim=(0, side), aspect="equal")
    return ax


def convergence(result: "IntegrationResult", ax: "Axes | None" = None) -> "Axes":
    """Draw an integration's history: the standard deviation of one shift's result, against n, for each transform.

    Parameters
    ----------
    result : IntegrationResult
        What `integrate` returns.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    TypeError
        If `result` does not come from `integrate`.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> lk.plots.convergence(lk.integrate(lambda x: x[0] ** x[1], 2, rng=0))  # doctest: +SKIP
    """
    if not hasattr(result, "history"):
        raise InputTypeError(f"This plot takes what `integrate` returns, not {result!r:.80}.")
    ax = _axes(ax, "points n", "error of one shift", "Open marks are trials", xscale="log", yscale="log")
    for name in dict.fromkeys(stage.transform for stage in result.history):
        stages = sorted((stage for stage in result.history if stage.transform == name), key=lambda stage: stage.n)
        errors = [float(np.abs(stage.error).max()) * stage.shifts**0.5 for stage in stages]
        errors = [np.nan if error == 0 else error for error in errors]  # a logarithmic axis has no place for 0
        (line,) = ax.plot([stage.n for stage in stages], errors, "o-", markerfacecolor="white", label=_literal(name))
        full = [(stage.n, error) for stage, error in zip(stages, errors, strict=True) if not stage.trial]
        ax.plot(*np.reshape(full, (-1, 2)).T, "o", color=line.get_color())
    ax.legend()
    return ax


def fit(fitted: "Fit", coordinate: int = 1, ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted map of one coordinate, against the data that it was fitted to.

    Parameters
    ----------
    fitted : Fit
        The `fit` of an integration that used one.
    coordinate : int, optional
        The coordinate, counted from 1.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    ValueError
        If the fit has no such coordinate.
    TypeError
        If `fitted` is no fit.
    ImportError
        If matplotlib is not installed.

    Examples
    --------
    >>> import latticekit as lk
    >>> result = lk.integrate(lambda x: 1 / (0.01 + x[0] + x[1]), 2, fit="polysingular", rng=0)  # doctest: +SKIP
    >>> lk.plots.fit(result.fit, 1)  # doctest: +SKIP
    """
    if not hasattr(fitted, "fitted"):
        raise InputTypeError(f"This plot takes the `fit` of a result that used one, not {fitted!r:.80}.")
    j = checks.whole(coordinate, "coordinate", 1, fitted.dim) - 1
    y = np.linspace(0, 1, 1001)
    ax = _axes(ax, "share of ∫|f| below x", "x", f"Coordinate {coordinate}")
    ax.plot(fitted.data[j, ::4], np.linspace(0, 1, fitted.data.shape[1])[::4], ".", label="sampled")
    ax.plot(y, fitted(y)[0][j], label="fitted map")
    ax.legend()
    return ax
