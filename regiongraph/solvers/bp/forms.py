"""Choose how a model's messages are stored, and where they start."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from regiongraph import checks
from regiongraph.arrays import FloatArray, Ragged, offsets
from regiongraph.regions.beliefs import Beliefs
from regiongraph.regions.bethe_graph import BetheGraph
from regiongraph.runtime.memory import require_memory
from regiongraph.solvers.bp.spin_beliefs import LinkBeliefs, fields_of, hidden_fields
from regiongraph.solvers.contract import Options

_BYTES_PER_LINK = 200


class Sweeps(Protocol):
    """Messages, and the update of all of them."""

    @property
    def clamped(self) -> bool:
        """Whether some message is held back from growing without bound."""

    def sweep(self, damping: float, repeated: bool = False) -> float: ...

    def point(self) -> FloatArray: ...

    def load(self, point: FloatArray) -> None: ...


#: The sweeps, and how to read their beliefs. There are none where symmetry fixes every message.
Form = tuple[Sweeps | None, Callable[[], Beliefs]]


def lay_out(graph: BetheGraph, options: Options) -> Form:
    return (_as_tables if graph.model.as_ising() is None else _as_spins)(graph, options)


def _as_spins(graph: BetheGraph, options: Options) -> Form:
    spins, beta, start = graph.model.as_ising(), options.beta, options.start
    assert spins is not None
    count = len(spins.edges)
    require_memory(_BYTES_PER_LINK * count, f"belief propagation on {count:,} links")
    strengths = beta * spins.link_couplings / (1 if graph.weights is None else graph.weights)
    if options.symmetric:
        return None, lambda: LinkBeliefs(graph, beta, strengths, np.zeros(2 * len(strengths)))
    from regiongraph.solvers.bp.spin_sweeps import SpinSweeps

    fields = beta * spins.fields
    sweeps = SpinSweeps(graph.clusters, spins.cardinalities, strengths, fields, graph.weights)
    if isinstance(start, LinkBeliefs):
        sweeps.set_messages(start.messages)
    elif start is not None:
        sweeps.set_messages(fields_of(_logs_of(start, graph)) - hidden_fields(graph, beta))
    elif options.random_start:
        sweeps.set_messages(fields_of(random_logs(graph.clusters.values, graph, options)))
    return sweeps, lambda: LinkBeliefs(graph, beta, strengths, sweeps.messages())


def _as_tables(graph: BetheGraph, options: Options) -> Form:
    from regiongraph.solvers.bp.clusters import ClusterBeliefs, Clusters, ClusterSweeps

    clusters, start = Clusters(graph, options.beta), options.start
    if options.symmetric:
        return None, lambda: ClusterBeliefs(clusters, np.zeros(len(clusters.slots.values)))
    sweeps = ClusterSweeps(clusters)
    if isinstance(start, ClusterBeliefs):
        sweeps.set_messages(start.messages.values)
    elif start is not None:
        sweeps.set_messages(_logs_of(start, graph).values)
    elif options.random_start:
        sweeps.set_messages(random_logs(graph.clusters.values, graph, options).values)
    return sweeps, lambda: ClusterBeliefs(clusters, sweeps.messages())


def random_logs(variables: np.ndarray, graph: BetheGraph, options: Options) -> Ragged:
    """A random log table for each of `variables`.

    All lean a little towards one state, so that a ferromagnet orders in a single domain.
    """
    rng, sizes = checks.generator(options.seed), graph.model.cardinalities[variables]
    starts = offsets(sizes)
    logs = -rng.random(starts[-1])
    logs[starts[:-1] + rng.integers(sizes.max(initial=1)) % sizes] += 0.5
    return Ragged(starts, logs)


def _logs_of(start: Beliefs, graph: BetheGraph) -> Ragged:
    """Another solver's log-messages. If it kept none, each variable's belief is shared out."""
    members, sizes = graph.clusters.values, graph.model.cardinalities
    arcs, tiny = graph.arcs.tolist(), np.finfo(float).tiny
    if arcs and start.message(*arcs[0]) is not None:
        weights = np.concatenate([np.asarray(start.message(*arc)) for arc in arcs])
        return Ragged(offsets(sizes[members]), np.log(np.maximum(weights, tiny)))
    logs = Ragged(offsets(sizes), np.log(np.maximum(start.marginals(), tiny))).take(members)
    above = 1 - graph.counting_numbers[len(graph.clusters) + members]
    return Ragged(logs.starts, logs.values / np.repeat(above, logs.sizes))
