"""Sweeps whose tangents follow the beliefs, with the double loop to fall back on."""

from __future__ import annotations

import math

from regiongraph.regions.beliefs import Beliefs
from regiongraph.solvers.contract import State
from regiongraph.solvers.tables.anderson import Anderson
from regiongraph.solvers.tables.consensus import Consensus
from regiongraph.solvers.tables.double_loop import DoubleLoopState

_DEPTH = 8
_PATIENCE = 60
_BOUND = 1.0
_STEP = 1.0
_ALTERNATE = False
_FALL = True


class SingleLoopState(State):
    def __init__(self, consensus: Consensus) -> None:
        self.consensus = consensus
        self.options = options = consensus.options
        self.point = self.best = consensus.first_point()
        self.mixer = Anderson(len(self.point), _DEPTH)
        self.share = _STEP * (1 - (options.damping or 0))
        self.lowest = self.mark = math.inf
        self.idle = 0
        self.fallback: DoubleLoopState | None = None

    def step(self) -> float:
        if self.fallback:
            residual = self.fallback.step()
            self.diverged = self.fallback.diverged
            return residual
        consensus, found = self.consensus, self.point.copy()
        consensus.load(found)
        residual = consensus.sweep(found, _BOUND * consensus.concave, step=self.share, follow=True)
        if _ALTERNATE:
            residual = consensus.sweep(
                found, _BOUND * consensus.concave, step=self.share, follow=True, backward=True
            )
        residual = max(residual, abs(found - self.point)[consensus.n_messages :].max(initial=0))
        if residual < self.lowest or not self.options.tol:
            self.best, self.lowest = found, residual
        self.idle += 1
        if residual < self.mark / 2:
            self.mark, self.idle = residual, 0
        if not self.options.tol:
            self.point = found
        elif self.idle > _PATIENCE or consensus.ran_away(found):
            if _FALL:
                self.fallback = DoubleLoopState(consensus, self.best.copy())
            else:
                self.diverged = "stall"
        else:
            self.point = self.mixer.mix(self.point, found)
        return residual

    def beliefs(self) -> Beliefs:
        return self.fallback.beliefs() if self.fallback else self.consensus.beliefs(self.best)
