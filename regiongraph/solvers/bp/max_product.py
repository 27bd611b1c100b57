"""Max-product, and the best state that its messages point to.

Weiss and Freeman, "On the optimality of solutions of the max-product belief-propagation algorithm
in arbitrary graphs".
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from regiongraph.arrays import FloatArray, IntArray, Ragged
from regiongraph.regions.bethe_graph import BetheGraph
from regiongraph.regions.graph import RegionGraph
from regiongraph.regions.tables import row_maxima
from regiongraph.runtime.jit import kernel
from regiongraph.solvers.belief_propagation import BeliefPropagation
from regiongraph.solvers.bp.cluster_kernels import Wiring
from regiongraph.solvers.bp.clusters import ClusterBeliefs, Clusters, ClusterSweeps
from regiongraph.solvers.bp.mean_field_tables import TableAscent
from regiongraph.solvers.bp.starts import first_messages
from regiongraph.solvers.contract import Options, State

_DAMPING = 0.5
_DECODE_EVERY = 5
_FREEZING_BETA = 1e9  # Mean field this cold moves each variable to its best state.
_REPAIR_SWEEPS, _POLISH_SWEEPS = 2000, 20


@dataclass(frozen=True)
class MaxProduct(BeliefPropagation):
    """Not a registered solver, since its beliefs are maxima and not marginals."""

    priority: ClassVar[int] = 0

    def start(self, graph: RegionGraph, options: Options) -> State:
        assert isinstance(graph, BetheGraph)
        return _MaxProductState(graph, options)


class Decoded(ClusterBeliefs):
    """Max-marginals, with the best state that was seen and ln of its weight."""

    states: IntArray
    log_weight: float


class _MaxProductState(State):
    max_iter = 1000

    def __init__(self, graph: BetheGraph, options: Options) -> None:
        self._clusters, self._options = Clusters(graph, 1.0), options
        self._sweeps = ClusterSweeps(self._clusters, maximise=True)
        if (logs := first_messages(graph, options)) is not None:
            self._sweeps.set_messages(logs.values)
        self._damping = 0.0 if graph.exact else _DAMPING
        self._count = 0
        self._best: tuple[float, IntArray] | None = None

    def step(self) -> float:
        residual = self._sweeps.sweep(self._damping)
        self._count += 1
        if self._count % _DECODE_EVERY == 0:
            self._consider(self._decode())
        return residual

    def beliefs(self) -> Decoded:
        best = self._consider(self._decode())
        if not self._clusters.graph.exact:
            self._consider(self._polished(best))
        beliefs = Decoded(self._clusters, self._sweeps.point())
        assert self._best
        beliefs.log_weight, beliefs.states = self._best
        return beliefs

    def _consider(self, states: IntArray) -> IntArray:
        """Remember `states` if none so far was better; return the best."""
        model = self._clusters.graph.model.as_factor_graph()
        scopes, tables = model.scopes, model.log_tables
        entries = tables.starts[:-1].copy()
        _locate(scopes.starts, scopes.values, model.cardinalities, states, entries)
        log_weight = float(tables.values[entries].sum()) + model._log_scale
        if self._best is None or log_weight >= self._best[0]:
            self._best = log_weight, states
        return self._best[1]

    def _decode(self) -> IntArray:
        clusters, messages = self._clusters, self._sweeps.point()
        totals = clusters.totals(messages)
        beliefs = clusters.joined(clusters.wiring.logs, messages, totals)
        states = _first_maxima(Ragged(clusters.singles.starts, totals))
        members, undecided = clusters.graph.clusters.values, np.ones(len(states), bool)
        _follow(clusters.wiring, self._sweeps.schedule[0], members, beliefs, undecided, states)
        return states

    def _polished(self, states: IntArray) -> IntArray:
        """Leave any zero, and then change single variables while that helps."""
        singles = self._clusters.singles
        logs = np.full(len(singles.values), -_FREEZING_BETA)
        logs[singles.starts[:-1] + states] = 0
        options = replace(self._options, beta=_FREEZING_BETA)
        ascent, polished = TableAscent(self._clusters.graph, options, logs), 0
        for _ in range(_REPAIR_SWEEPS):
            residual = ascent.step()
            polished += ascent.possible
            if residual < 1 or polished >= _POLISH_SWEEPS or options.seconds_left() < 0:
                break
        return _first_maxima(Ragged(singles.starts, ascent.logs))


def _first_maxima(tables: Ragged) -> IntArray:
    tops = np.flatnonzero(tables.values == np.repeat(row_maxima(tables), tables.sizes))
    return tops[np.searchsorted(tops, tables.starts[:-1])] - tables.starts[:-1]


@kernel(_nrt=False)
def _follow(
    w: Wiring,
    order: IntArray,
    members: IntArray,
    beliefs: FloatArray,
    undecided: np.ndarray,
    states: IntArray,
) -> None:
    """Each cluster in turn takes its best entry that agrees with those before, so ties agree."""
    for cluster in order:
        first, last = w.arc_starts[cluster], w.arc_starts[cluster + 1]
        table, best, top = w.table_starts[cluster], -1, -math.inf
        for entry in range(w.table_starts[cluster + 1] - table):
            rest, better = entry, beliefs[table + entry] > top
            for arc in range(last - 1, first - 1, -1):
                if better:
                    rest, x = divmod(rest, w.message_starts[arc + 1] - w.message_starts[arc])
                    better = undecided[members[arc]] or states[members[arc]] == x
            if better:
                best, top = entry, beliefs[table + entry]
        if best >= 0:
            for arc in range(last - 1, first - 1, -1):
                best, x = divmod(best, w.message_starts[arc + 1] - w.message_starts[arc])
                states[members[arc]], undecided[members[arc]] = x, False


@kernel(_nrt=False)
def _locate(
    starts: IntArray, scopes: IntArray, sizes: IntArray, states: IntArray, entries: IntArray
) -> None:
    """Add to each factor's entry the place of `states` in its table."""
    for factor in range(len(entries)):
        place = 0
        for k in range(starts[factor], starts[factor + 1]):
            place = place * sizes[scopes[k]] + states[scopes[k]]
        entries[factor] += place
