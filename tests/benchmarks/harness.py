"""Timing and reporting shared by the benchmarks. Each bench_*.py runs as a script."""

import operator
import time

_RELATIONS = {">=": operator.ge, "<=": operator.le}


def best_time(work, repeats=5):
    """The shortest of several runs in seconds, after one that warms up kernels and caches."""
    work()
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def report(name, value, unit="", relation=None, target=None):
    """Print one figure, beside its target if it has one."""
    verdict = ""
    if relation:
        met = _RELATIONS[relation](value, target)
        verdict = f"target {relation} {target:g}: {'met' if met else 'MISSED'}"
    print(f"{name:<66} {value:>10.4g} {unit:<10} {verdict}".rstrip(), flush=True)
