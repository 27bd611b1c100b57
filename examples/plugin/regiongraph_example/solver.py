"""A solver: where a region graph is exact, its stationary point can be found by brute force."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from regiongraph import RegionGraph
from regiongraph.extend import Beliefs, ImpossibleError, Options, State, TableBeliefs


@dataclass(frozen=True)
class Enumeration:
    """Sums over all states of a model with at most `variables` variables."""

    variables: int = 12

    #: Below the general solvers, so that it runs only when asked for by name.
    priority: ClassVar[int] = 0

    def objection(self, graph: RegionGraph, options: Options) -> str | None:
        if graph.model.n_variables > self.variables:
            return f"the model has more than {self.variables} variables"
        return None if graph.exact else "the region graph is not exact"

    def start(self, graph: RegionGraph, options: Options) -> State:
        return _Run(graph, options.beta)


class _Run(State):
    def __init__(self, graph: RegionGraph, beta: float) -> None:
        self._graph, self._beta = graph, beta

    def step(self) -> float:
        """An iterative solver would update its messages here, and return their largest change."""
        model = self._graph.model.as_factor_graph()
        sizes, starts = model.cardinalities, model.log_tables.starts
        tables, states = model.scaled_log_tables(self._beta), np.indices(sizes, sparse=True)
        logs = np.zeros(sizes)
        for factor, scope in enumerate(model.scopes):
            table = tables[starts[factor] : starts[factor + 1]].reshape(sizes[scope])
            logs += table[tuple(states[variable] for variable in scope)]
        if logs.max() == -np.inf:
            raise ImpossibleError
        self._weights = np.exp(logs - logs.max())
        return 0.0

    def beliefs(self) -> Beliefs:
        axes = list(range(self._weights.ndim))
        tables = [np.einsum(self._weights, axes, kept.tolist()) for kept in self._graph.variables]
        return TableBeliefs(self._graph, self._beta, tables)
