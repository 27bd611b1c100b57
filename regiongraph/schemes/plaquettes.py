"""The paper's regions: plaquettes → links → sites."""

from dataclasses import dataclass

from regiongraph.errors import InputError
from regiongraph.models import Model
from regiongraph.regions.cycle_graph import FaceGraph


@dataclass(frozen=True)
class Plaquettes:
    """The faces of a lattice, its links and its sites."""

    def build(self, model: Model) -> FaceGraph:
        lattice = model.skeleton.lattice
        if lattice is None:
            raise InputError("plaquettes need a lattice")
        return FaceGraph(model, lattice.planes)
