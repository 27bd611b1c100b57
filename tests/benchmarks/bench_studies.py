"""A sweep on two workers against one, and a whole comparison from the command line."""

import subprocess
import sys

from harness import best_time, best_times, report

import regiongraph as rg


def sweeping(shape, samples, workers):
    options = {"samples": samples, "seed": 1, "workers": workers}
    return lambda: rg.sweep(shape, [0.5, 1, 2], "plaquettes", **options)


if __name__ == "__main__":
    for shape, samples in ((16, 16), 800), ((128, 128), 100):
        one, two = best_times([sweeping(shape, samples, workers) for workers in (1, 2)], 3)
        report(f"sweep of {samples} samples of {shape}: two workers", one / two, "×", ">=", 1.7)
    command = [sys.executable, "-m", "regiongraph", "compare", "--lattice", "64x64"]
    seconds = best_time(lambda: subprocess.run(command, check=True, capture_output=True), 1)
    report("regiongraph compare --lattice 64x64", seconds, "s", "<=", 30)
