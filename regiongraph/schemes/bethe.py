"""Bethe's approximation, whose stationary points are the fixed points of belief propagation.

Yedidia, Freeman and Weiss, "Constructing free-energy approximations and generalized belief
propagation algorithms".
"""

from dataclasses import dataclass

from regiongraph.models import Model
from regiongraph.regions.bethe_graph import BetheGraph


@dataclass(frozen=True)
class Bethe:
    """Factors → variables. Factors on the same variables share a region. Exact on trees.

    >>> import regiongraph as rg
    >>> rg.infer(rg.IsingModel([(0, 1), (1, 2)], 1.0, fields=0.5), "bethe").exact
    True
    """

    def build(self, model: Model) -> BetheGraph:
        return BetheGraph(model)
