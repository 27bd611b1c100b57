"""One run of belief propagation."""

from regiongraph.regions.beliefs import Beliefs
from regiongraph.regions.bethe_graph import BetheGraph
from regiongraph.solvers.bp.forms import lay_out
from regiongraph.solvers.contract import Options, State


class PropagationState(State):
    def __init__(self, graph: BetheGraph, options: Options) -> None:
        self._sweeps, self._read = lay_out(graph, options)
        self._options = options
        self._count = 0

    def step(self) -> float:
        if self._sweeps is None:
            return 0.0
        self._count += 1
        damping = self._options.damping
        if damping is None:
            damping = 0.5 if self._count > 100 and self._options.tol else 0.0
        residual = self._sweeps.sweep(damping, repeated=True)
        if residual < self._options.tol and self._sweeps.clamped:
            self.diverged = "zeros in a loop drive a message to zero"
        return residual

    def beliefs(self) -> Beliefs:
        return self._read()
