"""Lets `regiongraph.infer` and its relatives take dimod's binary quadratic models."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from regiongraph import IsingModel


@dataclass(frozen=True)
class DimodAdapter:
    """A binary quadratic model, with the same energies. A binary 0 is the spin −1."""

    def accepts(self, model: Any) -> bool:
        return any(
            kind.__name__ == "BinaryQuadraticModel" and kind.__module__.startswith("dimod.")
            for kind in type(model).__mro__
        )

    def convert(self, model: Any) -> IsingModel:
        labels = list(model.variables)
        linear, (first, second, quadratic), offset = model.to_numpy_vectors(labels)
        edges = np.column_stack([first, second]).astype(np.int64)
        h, J, offset = linear.astype(float), quadratic.astype(float), float(offset)
        if model.vartype.name == "BINARY":  # x = (1 + s) / 2, in double precision whatever it holds
            h, J = h / 2, J / 4
            offset += h.sum() + J.sum()
            h += np.bincount(edges.ravel(), J.repeat(2), len(labels))
        return IsingModel(edges, -J, -h, labels=labels, offset=offset)
