"""The double loop: minimise a convex bound on the free energy, move the bound, and repeat."""

from __future__ import annotations

import math

import numpy as np

from regiongraph.arrays import FloatArray
from regiongraph.regions.beliefs import Beliefs
from regiongraph.solvers.contract import State
from regiongraph.solvers.tables.anderson import Anderson
from regiongraph.solvers.tables.consensus import Consensus

_DEPTH = 8
_MOST_SWEEPS = 100  # in one iteration; the inner loop goes on in the next
_INNER_SHARE = 1e-2  # of the last move of the bound, as the tolerance of the inner loop
_LOOSEST = 1e-5
_ROUNDING = 4e-15


class DoubleLoopState(State):
    """Beliefs are those of the last finished inner loop that did not raise the free energy.

    The bound holds wherever its tangents are. So they may leap ahead by Anderson mixing, and go
    back to the plain step, which is sure to descend, if the leap did not pay.
    """

    max_iter = 5000

    def __init__(self, consensus: Consensus, point: FloatArray) -> None:
        self.consensus = consensus
        self.options = consensus.options
        self.point = point
        self.best: FloatArray | None = None
        self.log_z = -math.inf
        self.leapt = False
        self.moved = 1.0
        self.entry = point.copy()
        self.bound_counts = np.repeat(consensus.concave > 0, np.diff(consensus.ties.inner_starts))
        self.inner_mixer = Anderson(consensus.n_messages, _DEPTH)
        self.outer_mixer = Anderson(len(point), _DEPTH)
        self.sweeps = 0

    def step(self) -> float:
        consensus, split = self.consensus, self.consensus.n_messages
        disagreement, finished = self._inner_loop()
        found = np.concatenate([self.point[:split], consensus.agreed])
        moved = float(np.abs(found - self.point)[split:][self.bound_counts].max(initial=0))
        residual = max(disagreement, moved)
        if not finished:
            return max(residual, self.options.tol)
        log_z = consensus.lagrangian(found)
        if self.leapt and not log_z >= self.log_z - _ROUNDING * abs(self.log_z):
            assert self.best is not None
            self.outer_mixer.forget()
            self._move_to(self.best, leapt=False)
            return max(residual, self.moved)
        if consensus.ran_away(found):
            self.diverged = "the free energy keeps falling as some belief sharpens without bound"
        self.best, self.log_z, self.moved = found, log_z, moved
        mixed = self.outer_mixer.mix(self.entry, found) if self.options.tol else found
        self._move_to(mixed, leapt=mixed is not found)
        return residual

    def beliefs(self) -> Beliefs:
        if self.best is not None:
            return self.consensus.beliefs(self.best, self.log_z)
        messages = self.point[: self.consensus.n_messages]
        return self.consensus.beliefs(np.concatenate([messages, self.consensus.agreed]))

    def _move_to(self, point: FloatArray, leapt: bool) -> None:
        self.entry, self.point, self.leapt = point, point.copy(), leapt
        self.inner_mixer.forget()

    def _inner_loop(self) -> tuple[float, bool]:
        """Sweep at fixed tangents. Returns the disagreement left, and whether it is small."""
        consensus, messages = self.consensus, self.point[: self.consensus.n_messages]
        noise = 10 * _ROUNDING * (1 + np.abs(self.point).max(initial=0))
        enough = max(min(_INNER_SHARE * self.moved, _LOOSEST), self.options.tol / 10, noise)
        for _ in range(_MOST_SWEEPS // 2):
            before = messages.copy()
            consensus.load(self.point)
            consensus.sweep(self.point, consensus.concave)
            residual = consensus.sweep(self.point, consensus.concave, backward=True)
            self.sweeps += 2
            if residual < enough or self.options.seconds_left() <= 0:
                break
            messages[:] = self.inner_mixer.mix(before, messages)
        return residual, residual < enough
