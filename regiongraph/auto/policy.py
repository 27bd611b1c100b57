"""Choose a scheme."""

from regiongraph.models import Model
from regiongraph.regions.bucket_graph import BucketGraph
from regiongraph.result import Result
from regiongraph.schemes import build_graph
from regiongraph.solvers.contract import Options, Solver
from regiongraph.solvers.loop import solve


def solve_automatically(model: Model, options: Options, solver: str | Solver) -> Result:
    lattice = model.skeleton.lattice
    if solver == "auto" and not (lattice and lattice.size > 24 * max(lattice.shape)):
        from regiongraph.elimination.orders import OrderSearch
        from regiongraph.elimination.planning import affordable_buckets

        buckets = affordable_buckets(OrderSearch(model.as_factor_graph()), 1.0)
        if buckets is not None:
            graph = BucketGraph(model, buckets)
            graph.scheme = "junction-tree"
            return solve(graph, options)
    if options.symmetric and model.as_ising():
        return solve(build_graph(model, "plaquettes" if lattice else "cycles"), options, solver)
    return solve(build_graph(model, "bethe"), options, solver)
