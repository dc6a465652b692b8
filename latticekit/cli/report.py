"""The findings of `latticekit diagnose`: as plain data for JSON, and that data as tables."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import click

from .output import print_table

if TYPE_CHECKING:
    from latticekit.diagnostics.curves import ErrorCurve
    from latticekit.diagnostics.diagnosis import Diagnosis

_DUAL_DIM, _ROWS = 6, 12


def finite(data: Any) -> Any:
    """Return data in which null stands for the numbers that JSON lacks."""
    if isinstance(data, dict):
        return {key: finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return list(map(finite, data))
    return None if isinstance(data, float) and not math.isfinite(data) else data


def rule_data(found: "Diagnosis", coordinates: Sequence[int] | None, among: int | None) -> dict[str, Any]:
    """Return the findings for one rule. Errors are squared."""
    rule, marks = found.rule, found.yardsticks
    dual = found.dual(coordinates or range(1, min(rule.dim, _DUAL_DIM) + 1))
    data: dict[str, Any] = {"n": rule.n, "dim": rule.dim, "space": str(found.space), "warnings": found.warnings}
    data |= {"squared_error": float(found.squared_errors[-1]), "squared_errors": found.squared_errors.tolist()}
    data |= {name: marks and getattr(marks, name).tolist() for name in ("initial", "random", "bound")}
    data["lambda"] = marks and marks.exponent
    data["levels"] = [{"n": n, "squared_error": error} for n, error in found.levels.items()]
    data |= {"by_coordinate": found.by_coordinate.tolist(), "by_order": found.by_order().tolist()}
    for size, name in ((2, "worst_pairs"), (3, "worst_triples")):
        terms = [term._asdict() for term in found.worst_projections(size, among=among)]
        data[name] = {"among": found.searched(size, among), "terms": terms}
    names = ("coordinates", "zaremba_index", "trigonometric_degree", "spectral_test", "shortest")
    data["dual"] = {name: getattr(dual, name) for name in names}
    data["dual"]["frequencies"] = [term._asdict() for term in dual.frequencies()] if marks else []
    return data


def _root(squared: float) -> str:
    return f"{math.sqrt(squared):.4e}" if math.isfinite(squared) else "overflow"


def _section(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    if rows:
        click.echo(f"\n{title}")
        print_table(header, [[str(cell) for cell in row] for row in rows])


def print_rule(data: dict[str, Any]) -> None:
    """Print what `rule_data` returns."""
    dim, total = data["dim"], data["squared_error"]

    def share(part: float) -> str:
        return f"{100 * part / total:.3g}%" if total else "-"

    click.echo(f"n = {data['n']}, dim {dim}, {data['space']}\nWorst-case error e = {_root(total)}, e² = {total:.12g}")
    for warning in data["warnings"]:
        click.echo(f"Warning: {warning}")
    shown = range(dim) if dim <= _ROWS else sorted({round(dim ** (i / _ROWS)) - 1 for i in range(_ROWS + 1)})
    columns = {"e": "squared_errors"} | (
        {"CBC bound": "bound", "random points": "random", "initial": "initial"} if data["bound"] else {}
    )
    rows: list[Any] = [(j + 1, *(_root(data[key][j]) for key in columns.values())) for j in shown]
    _section(
        "After each component" + (f" (the last bound has λ = {data['lambda']:.3f})" if data["bound"] else ""),
        ("j", *columns),
        rows,
    )
    if len(data["levels"]) > 1:
        _section("At each level", ("n", "e"), [(level["n"], _root(level["squared_error"])) for level in data["levels"]])
    largest = sorted(enumerate(data["by_coordinate"], 1), key=lambda item: -item[1])[:5]
    _section("The components that add most", ("j", "share of e²"), [(j, share(part)) for j, part in largest])
    rows = [(order, share(part)) for order, part in enumerate(data["by_order"], 1)]
    rows += [("higher", share(max(total - sum(data["by_order"]), 0)))] * (len(rows) < dim)
    _section("By the number of coordinates that act together", ("order", "share of e²"), rows)
    for name in ("pairs", "triples"):
        among, terms = data[f"worst_{name}"].values()
        rows = [(term["coordinates"], share(term["squared_error"])) for term in terms]
        _section(
            f"The worst {name}" + f" among the first {among} coordinates" * (among < dim),
            ("coordinates", "share of e²"),
            rows,
        )
    dual = data["dual"]
    click.echo(
        f"\nThe dual lattice in the coordinates {dual['coordinates']}\nZaremba index {dual['zaremba_index']}, "
        f"trigonometric degree {dual['trigonometric_degree']}, spectral test {dual['spectral_test']:.4g} "
        f"across {dual['shortest']}"
    )
    rows = [(term["h"], share(term["squared_error"])) for term in dual["frequencies"]]
    _section("Its frequencies that add most", ("±h", "share of e²"), rows)


def curves_data(curves: Sequence["ErrorCurve"]) -> dict[str, Any]:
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


def print_curves(data: dict[str, Any]) -> None:
    """Print what `curves_data` returns."""
    click.echo(f"dim {data['dim']}, {data['space']}")
    first = data["sources"][0]
    for source in data["sources"]:
        ratios = [f"{ratio:.3f}" if math.isfinite(ratio) else "-" for ratio in source["ratios"]]
        rows = list(zip(source["n"], map(_root, source["squared_errors"]), ratios, strict=True))
        width = 2 if source is first else 3
        _section(source["source"], ("n", "e", f"e / that of {first['source']}")[:width], [row[:width] for row in rows])
        if source["rate"] is not None:
            off = ", ".join(f"{item['n']} ({item['ratio']:.1f} times)" for item in source["off_trend"])
            click.echo(f"e falls like n^-{source['rate']:.3f}. Sizes off the trend: {off or 'none'}.")
        if source is not first and (logs := [math.log(ratio) for ratio in source["ratios"] if math.isfinite(ratio)]):
            click.echo(
                f"In the geometric mean, e is {math.exp(sum(logs) / len(logs)):.3f} times that of {first['source']}."
            )
        if source["left_out"]:
            click.echo(f"{source['left_out']} larger sizes are left out. --max-n takes them in.")
