"""Draw every quantitative figure of Lage-Castellanos, Mulet, Ricci-Tersenghi and Rizzo,
"A very fast inference algorithm for finite-dimensional spin glasses: Belief Propagation on the
dual lattice", and print the numbers that docs/paper.md sets beside theirs.
"""

import argparse
import time
import warnings
from pathlib import Path

import accuracy
import convergence
import freezing
import running_times
from matplotlib.figure import Figure

import regiongraph as rg

FIGURES = {
    "convergence": convergence.probability_in_2d,
    "divergence": convergence.divergence_in_3d,
    "times": running_times.against_double_loop,
    "accuracy-2d": accuracy.in_2d,
    "accuracy-3d": accuracy.in_3d,
    "freezing": freezing.against_exact,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny models, and few samples")
    parser.add_argument("--only", choices=FIGURES, action="append", help="one figure")
    parser.add_argument("--output", type=Path, default=Path("build/paper"), help="a folder")
    asked = parser.parse_args()
    asked.output.mkdir(parents=True, exist_ok=True)
    # Failures to converge are among the things measured here.
    warnings.simplefilter("ignore", rg.ConvergenceWarning)
    for name in asked.only or FIGURES:
        began, figure = time.perf_counter(), Figure(figsize=(10, 4), layout="constrained")
        for line in FIGURES[name](figure, asked.quick):
            print(f"{name}: {line}", flush=True)
        figure.savefig(path := asked.output / f"paper-{name}.png", dpi=90)
        print(f"{name}: wrote {path} after {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    main()
