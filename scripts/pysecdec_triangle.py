"""Evaluate a massive two-loop triangle with pySecDec, on its lattices and on ours. Needs make and a C++ compiler."""

import contextlib
import io
import subprocess
import tempfile

import numpy as np
import pySecDec as psd
from pySecDec.generating_vectors import generating_vector

import latticekit as lk


def build():
    """Generate and compile the planar triangle with a heavy loop, which is finite and has five variables."""
    integral = psd.LoopIntegralFromGraph(
        internal_lines=[["m", [3, 4]], ["m", [4, 5]], ["m", [3, 5]], [0, [1, 2]], [0, [4, 1]], [0, [2, 5]]],
        external_lines=[["p1", 1], ["p2", 2], ["p3", 3]],
        replacement_rules=[
            ("p1*p1", 0),
            ("p2*p2", 0),
            ("p3*p3", "s"),
            ("p1*p2", "s/2"),
            ("p2*p3", "-s/2"),
            ("p1*p3", "-s/2"),
            ("m**2", "msq"),
        ],
    )
    with contextlib.redirect_stdout(io.StringIO()):
        psd.loop_package("triangle", integral, [0], real_parameters=["s", "msq"], contour_deformation=False)
    subprocess.run(["make", "-C", "triangle", "-j2", "disteval"], check=True, capture_output=True)
    return psd.integral_interface.DistevalLibrary("triangle/disteval/triangle.json", verbose=False)


def finite_part(library, points):
    """Return the ε⁰ term and its error, from 32 shifts of the first lattice with this many points."""
    options = {"epsrel": 1e10, "epsabs": 1e10, "points": points, "format": "json"}
    value, error = library(parameters={"s": -1.0, "msq": 1.0}, **options)["sums"]["triangle"][(0,)]
    return value.real, error.real


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        library, gains = build(), []
        for wanted in (20_000, 40_000, 80_000, 150_000):
            n = generating_vector(5, wanted)[0]
            theirs = finite_part(library, n)
            near = min(lk.Catalogue.shipped("smooth"), key=lambda size: abs(size - n))
            with lk.use_in_pysecdec():
                ours = finite_part(library, near)
            gains.append(np.log10(theirs[1] / ours[1]))
            print(
                f"pySecDec {n:>7}: {theirs[0]:.10f} ± {theirs[1]:.1e}   ours {near:>7}: {ours[0]:.10f} ± {ours[1]:.1e}"
            )
        print(f"digits gained: {np.mean(gains):.2f}")
        library.close()


if __name__ == "__main__":
    main()
