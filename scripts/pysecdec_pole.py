"""Check ∫∫ (x + y)^(−2+ε) = 1/ε + 1 − ln 2 + O(ε) with pySecDec on our lattices. Needs make and a C++ compiler."""

import contextlib
import io
import math
import subprocess
import tempfile

import pySecDec as psd

import latticekit as lk


def main():
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        with contextlib.redirect_stdout(io.StringIO()):
            psd.make_package("pole", ["x", "y"], ["eps"], [0], ["(x+y)^(-2+eps)"])
        subprocess.run(["make", "-C", "pole", "-j2", "disteval"], check=True, capture_output=True)
        with lk.use_in_pysecdec():
            library = psd.integral_interface.DistevalLibrary("pole/disteval/pole.json", verbose=False)
            terms = library(epsrel=1e-10, format="json")["sums"]["pole"]
            library.close()
    for power, exact in ((-1, 1.0), (0, 1 - math.log(2))):
        value, error = (part.real for part in terms[(power,)])
        print(f"eps^{power}: {value:.14f} ± {error:.1e}, exactly {exact:.14f}")
        if abs(value - exact) > 1e-9:
            raise SystemExit("That is not the exact value.")


if __name__ == "__main__":
    main()
