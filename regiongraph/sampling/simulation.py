"""`monte_carlo`: how long to run, and what to measure."""

from __future__ import annotations

import math
import time
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from regiongraph import checks
from regiongraph.arrays import FloatArray
from regiongraph.errors import ConvergenceWarning, InputError
from regiongraph.models import IsingModel
from regiongraph.models.foreign import as_spins
from regiongraph.runtime.memory import require_memory
from regiongraph.runtime.progress import Progress
from regiongraph.sampling.estimates import MonteCarloResult, in_equilibrium, standard_error
from regiongraph.sampling.network import Network
from regiongraph.sampling.tempering import MOST_RUNGS, RUNS, Tempering, add_products, ladder

_FIRST_STAGE = 256  # sweeps
_GOAL = 0.002  # the rms error at which a run without `sweeps` is done
_BUDGET = 1e11  # links visited, after which it gives up
_STEP_OVERHEAD = 2e5  # what a sweep costs however small the model, in the same unit
_FROZEN = 1e30  # β × the largest coupling


def monte_carlo(
    model: Any,
    betas: ArrayLike,
    *,
    sweeps: int | None = None,
    seed: Any = None,
    time_limit: float | None = None,
    progress: bool = False,
) -> list[MonteCarloResult]:
    """Sample an Ising model by parallel tempering, and return one result for each of `betas`.

    sweeps: for each of 32 independent runs; the first third is discarded. By default the runs
        go on until they are in equilibrium and the rms error is 0.002, within a bound on work.
    time_limit: in seconds. A run that it cuts short is not reproducible from its seed.

    A run that has not equilibrated returns its estimates, with a ConvergenceWarning.

    >>> from regiongraph import IsingModel
    >>> [result] = monte_carlo(IsingModel([(0, 1)], [1.0]), [0.5], seed=1)
    >>> abs(result.energy + math.tanh(0.5)) < 4 * result.energy_error
    True
    """
    deadline = time.perf_counter()
    deadline += math.inf if time_limit is None else checks.number("time_limit", time_limit)
    asked = np.atleast_1d(checks.floats("betas", betas))
    if asked.ndim > 1 or not len(asked) or asked.min() < 0:
        raise InputError(f"betas must be one or more numbers, each at least 0, not {betas!r}")
    sweeps = None if sweeps is None else checks.integer("sweeps", sweeps, least=3)
    distinct, places = np.unique(asked, return_inverse=True)
    with Progress(progress) as display:
        spins = as_spins(model, "monte_carlo")
        simulation = _Simulation(spins, distinct, checks.generator(seed), display)
        if sweeps is None:
            results = simulation.run_until_done(deadline)
        else:
            simulation.discard(sweeps // 3, _part_way(deadline, 1 / 3))
            results = simulation.measure(sweeps - sweeps // 3, deadline)
    if doubtful := [f"{result.beta:g}" for result in results if not result.equilibrated]:
        warnings.warn(
            f"Monte Carlo has not equilibrated at beta = {', '.join(doubtful)} after "
            f"{results[0].sweeps:,} sweeps, so its errors may be too small. "
            "Give it more sweeps, or more time.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return [results[place] for place in places]


class _Simulation:
    def __init__(
        self, model: IsingModel, betas: FloatArray, rng: np.random.Generator, display: Progress
    ) -> None:
        self.model, self.betas, self.display = model, betas, display
        n = model.n_variables
        # A magnetization is the correlation with the spin that stands for the fields.
        sites = np.arange(0 if model.flip_symmetric else n)
        self.pairs = np.vstack([model.edges, np.column_stack([sites, np.full_like(sites, n)])])
        require_memory(
            RUNS * (n * (len(betas) + MOST_RUNGS) + len(self.pairs) * 8 * (len(betas) + 3)),
            f"Monte Carlo on {n:,} spins",
            "Ask for fewer betas at once",
        )
        network, self.unit = Network.of(model)
        scaled = np.minimum(betas, _FROZEN / self.unit) * self.unit
        self.tempering = Tempering(network, ladder(network, np.unique(scaled), rng), rng)
        self.rungs = np.searchsorted(self.tempering.betas, scaled)
        self.sweeps = 0

    def run_until_done(self, deadline: float) -> list[MonteCarloResult]:
        """Measure in stages that double in length, each discarding all before it."""
        tempering = self.tempering
        visits = len(tempering.network.couplings) + 4 * tempering.network.size
        most = _BUDGET / (visits * tempering.energies.size + _STEP_OVERHEAD)
        if deadline < math.inf:
            most = math.inf
        began = time.perf_counter()
        self.discard(int(min(_FIRST_STAGE, most / 3)), _part_way(deadline, 1 / 3))
        while True:
            pace = (time.perf_counter() - began) / self.sweeps
            left = min(most - self.sweeps, (deadline - time.perf_counter()) / pace)
            is_last = left < 4 * self.sweeps
            results = self.measure(int(max(left, 2)) if is_last else self.sweeps, deadline)
            if is_last or all(map(_is_good_enough, results)):
                return results

    def discard(self, sweeps: int, deadline: float) -> None:
        for _ in range(max(sweeps, 1)):
            if not self._step(deadline):
                return

    def measure(self, sweeps: int, deadline: float) -> list[MonteCarloResult]:
        sums = np.zeros((len(self.pairs), len(self.rungs), RUNS), np.int64)
        energies = np.zeros((2, len(self.rungs), RUNS))
        counts = []
        for half, length in enumerate((sweeps // 2, sweeps - sweeps // 2)):
            before, until, in_time = self.sweeps, _part_way(deadline, (1 + half) / 2), True
            while in_time and self.sweeps < before + length:
                in_time = self._step(until)
                add_products(self.tempering.replicas, self.rungs, self.pairs, sums)
                energies[half] += self.tempering.energies[self.rungs]
            counts.append(self.sweeps - before)
        halves = energies / np.reshape(counts, (2, 1, 1))
        return [
            self._result(beta, sums[:, k] / sum(counts), halves[:, k], sum(counts))
            for k, beta in enumerate(self.betas.tolist())
        ]

    def _step(self, deadline: float) -> bool:
        """Make one sweep, and say whether there is time for more."""
        self.tempering.step()
        self.sweeps += 1
        self.display.update(lambda: f"Monte Carlo: sweep {self.sweeps:,}")
        return time.perf_counter() < deadline

    def _result(
        self, beta: float, products: FloatArray, halves: FloatArray, samples: int
    ) -> MonteCarloResult:
        model, links, resolution = self.model, len(self.model.edges), 2 / (samples * RUNS)
        means, errors = products.mean(axis=1), standard_error(products, resolution)
        zeros = np.zeros(model.n_variables)
        weights = np.append(model.couplings, model.fields)[: len(products)] / self.unit
        energies = -weights @ products
        return MonteCarloResult(
            beta=beta,
            correlations=means[:links],
            correlation_errors=errors[:links],
            magnetizations=zeros if model.flip_symmetric else means[links:],
            magnetization_errors=zeros.copy() if model.flip_symmetric else errors[links:],
            energy=float(model.offset + self.unit * energies.mean()),
            energy_error=float(self.unit * standard_error(energies, resolution * weights.any())),
            sweeps=self.sweeps,
            equilibrated=in_equilibrium(products, halves),
        )


def _part_way(deadline: float, share: float) -> float:
    now = time.perf_counter()
    return now + share * (deadline - now)


def _is_good_enough(result: MonteCarloResult) -> bool:
    errors = np.append(result.correlation_errors, result.magnetization_errors)
    return result.equilibrated and (errors**2).sum() <= _GOAL**2 * np.count_nonzero(errors)
