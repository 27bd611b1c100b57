"""A scheme: Bethe's approximation, with neighbouring factors of the list merged."""

from dataclasses import dataclass

from regiongraph import RegionGraph
from regiongraph.extend import Model, checks


@dataclass(frozen=True)
class FactorGroups:
    """Groups of `size` factors → variables. Users write "factor-groups:size=3"."""

    size: int = 2

    def __post_init__(self) -> None:
        checks.integer("size", self.size, least=1)

    def build(self, model: Model) -> RegionGraph:
        scopes = model.as_factor_graph().scopes
        factors = [factor for factor, scope in enumerate(scopes) if len(scope)]
        regions: list[tuple[list[int], list[int]]] = [([v], []) for v in range(model.n_variables)]
        arcs = []
        for first in range(0, len(factors), self.size):
            group = factors[first : first + self.size]
            variables = sorted({int(v) for factor in group for v in scopes[factor]})
            arcs += [(len(regions), variable) for variable in variables]
            regions.append((variables, group))
        # The engine works out the counting numbers.
        return RegionGraph(model, regions, arcs)
