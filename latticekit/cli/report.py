"""The findings of `latticekit diagnose`: as plain data for JSON, and that data as tables."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import click

from .output import print_table

if TYPE_CHECKING:
    from latticekit.diagnostics.curves import ErrorCurve
    from latticekit.diagnostics.diagnosis import Diagnosis

# What --json prints.
Findings: TypeAlias = dict[str, Any]

_DUAL_DIM = 6
_MOST_ROWS = 12


def finite(data: object) -> object:
    """Return data in which null stands for the numbers that JSON lacks."""
    if isinstance(data, dict):
        return {key: finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(finite, data))
    if isinstance(data, float) and not math.isfinite(data):
        return None
    return data


def rule_data(found: "Diagnosis", coordinates: Sequence[int] | None, among: int | None) -> Findings:
    """Return the findings for one rule. Errors are squared."""
    rule = found.rule
    reference = found.yardsticks
    dual = found.dual(coordinates or range(1, min(rule.dim, _DUAL_DIM) + 1))
    data: Findings = {"n": rule.n, "dim": rule.dim, "space": str(found.space), "warnings": found.warnings}
    data |= {"squared_error": float(found.squared_errors[-1]), "squared_errors": found.squared_errors.tolist()}
    if reference is None:
        data |= dict.fromkeys(("initial", "random", "bound", "lambda"))
    else:
        data["initial"] = reference.initial.tolist()
        data["random"] = reference.random.tolist()
        data["bound"] = reference.bound.tolist()
        data["lambda"] = reference.exponent
    data["levels"] = [{"n": n, "squared_error": error} for n, error in found.levels.items()]
    data |= {"by_coordinate": found.by_coordinate.tolist(), "by_order": found.by_order().tolist()}
    for size, name in ((2, "worst_pairs"), (3, "worst_triples")):
        terms = [term._asdict() for term in found.worst_projections(size, among=among)]
        data[name] = {"among": found.searched(size, among), "terms": terms}
    names = ("coordinates", "zaremba_index", "trigonometric_degree", "spectral_test", "shortest")
    data["dual"] = {name: getattr(dual, name) for name in names}
    frequencies = [] if reference is None else dual.frequencies()  # a kernel of one's own has neither
    data["dual"]["frequencies"] = [term._asdict() for term in frequencies]
    return data


def _root(squared: float) -> str:
    return f"{math.sqrt(squared):.4e}" if math.isfinite(squared) else "overflow"


def _section(title: str, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    if rows:
        click.echo(f"\n{title}")
        print_table(header, [[str(cell) for cell in row] for row in rows])


def print_rule(data: Findings) -> None:
    """Print what `rule_data` returns."""
    total = data["squared_error"]
    click.echo(f"n = {data['n']}, dim {data['dim']}, {data['space']}")
    click.echo(f"Worst-case error e = {_root(total)}, e² = {total:.12g}")
    for warning in data["warnings"]:
        click.echo(f"Warning: {warning}")
    _print_components(data)
    if len(data["levels"]) > 1:
        _section("At each level", ("n", "e"), [(level["n"], _root(level["squared_error"])) for level in data["levels"]])
    _print_shares(data)
    _print_dual(data["dual"], total)


def _percent(part: float, total: float) -> str:
    return f"{100 * part / total:.3g}%" if total else "-"


def _print_components(data: Findings) -> None:
    """Print e after each component; of many, after some whose numbers grow geometrically."""
    dim = data["dim"]
    if dim <= _MOST_ROWS:
        shown = list(range(1, dim + 1))
    else:
        shown = sorted({round(dim ** (i / _MOST_ROWS)) for i in range(_MOST_ROWS + 1)})
    title = "After each component"
    columns = {"e": data["squared_errors"]}
    if data["bound"]:
        title += f" (the last bound has λ = {data['lambda']:.3f})"
        columns |= {"CBC bound": data["bound"], "random points": data["random"], "initial": data["initial"]}
    rows = [(j, *(_root(column[j - 1]) for column in columns.values())) for j in shown]
    _section(title, ("j", *columns), rows)


def _print_shares(data: Findings) -> None:
    """Print how e² is divided among the components, the orders, and the worst projections."""
    dim = data["dim"]
    total = data["squared_error"]
    largest = sorted(enumerate(data["by_coordinate"], 1), key=lambda item: -item[1])[:5]
    _section("The components that add most", ("j", "share of e²"), [(j, _percent(part, total)) for j, part in largest])
    orders = [(str(order), _percent(part, total)) for order, part in enumerate(data["by_order"], 1)]
    if len(orders) < dim:
        orders.append(("higher", _percent(max(total - sum(data["by_order"]), 0), total)))
    _section("By the number of coordinates that act together", ("order", "share of e²"), orders)
    for name in ("pairs", "triples"):
        worst = data[f"worst_{name}"]
        title = f"The worst {name}"
        if worst["among"] < dim:
            title += f" among the first {worst['among']} coordinates"
        rows = [(term["coordinates"], _percent(term["squared_error"], total)) for term in worst["terms"]]
        _section(title, ("coordinates", "share of e²"), rows)


def _print_dual(dual: Findings, total: float) -> None:
    click.echo(
        f"\nThe dual lattice in the coordinates {dual['coordinates']}\nZaremba index {dual['zaremba_index']}, "
        f"trigonometric degree {dual['trigonometric_degree']}, spectral test {dual['spectral_test']:.4g} "
        f"across {dual['shortest']}"
    )
    rows = [(term["h"], _percent(term["squared_error"], total)) for term in dual["frequencies"]]
    _section("Its frequencies that add most", ("±h", "share of e²"), rows)


def curves_data(curves: Sequence["ErrorCurve"]) -> Findings:
    """Return the findings for catalogues. Ratios are of e, to that of the first source."""
    sources = [
        {
            "source": curve.name,
            "n": curve.n.tolist(),
            "squared_errors": curve.squared_errors.tolist(),
            "rate": curve.rate,
            "off_trend": [{"n": n, "ratio": ratio} for n, ratio in curve.off_trend.items()],
            "ratios": curve.ratios_to(curves[0]).tolist(),
            "left_out": curve.left_out,
        }
        for curve in curves
    ]
    return {"dim": curves[0].dim, "space": str(curves[0].space), "sources": sources}


def print_curves(data: Findings) -> None:
    """Print what `curves_data` returns."""
    click.echo(f"dim {data['dim']}, {data['space']}")
    first = data["sources"][0]
    for source in data["sources"]:
        columns = {"n": source["n"], "e": [_root(error) for error in source["squared_errors"]]}
        if source is not first:
            ratios = [f"{ratio:.3f}" if math.isfinite(ratio) else "-" for ratio in source["ratios"]]
            columns[f"e / that of {first['source']}"] = ratios
        _section(source["source"], list(columns), list(zip(*columns.values(), strict=True)))
        if source["rate"] is not None:
            off = ", ".join(f"{item['n']} ({item['ratio']:.1f} times)" for item in source["off_trend"])
            click.echo(f"e falls like n^-{source['rate']:.3f}. Sizes off the trend: {off or 'none'}.")
        logs = [math.log(ratio) for ratio in source["ratios"] if math.isfinite(ratio)]
        if source is not first and logs:
            click.echo(
                f"In the geometric mean, e is {math.exp(sum(logs) / len(logs)):.3f} times that of {first['source']}."
            )
        if source["left_out"]:
            click.echo(f"{source['left_out']} larger sizes are left out. --max-n takes them in.")
