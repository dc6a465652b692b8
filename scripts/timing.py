"""What the benchmarks share: interleaved timing, and a line that names the machine."""

import os
import platform
import time
from pathlib import Path


def best_times(*functions, rounds=5, budget=20.0):
    """Return the least time of each function. They take turns, so that a slow spell of the machine hits them alike."""
    best, began = [float("inf")] * len(functions), time.perf_counter()
    for done in range(rounds):
        if done >= 2 and time.perf_counter() - began > budget:
            break
        for i, function in enumerate(functions):
            start = time.perf_counter()
            function()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def machine():
    """Return the processor and the number of cores."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def run_parts(description, parts):
    """Run the parts named on the command line, or all of them."""
    import argparse

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("part", nargs="*", help=f"any of {', '.join(parts)}; the default is all")
    chosen = parser.parse_args().part or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"no part is called {', '.join(unknown)}")
    print(machine())
    for name in chosen:
        print(f"\n{name}: {parts[name].__doc__}", flush=True)
        parts[name]()
