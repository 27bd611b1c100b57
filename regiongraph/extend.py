"""All that a plugin needs beyond the names in `regiongraph`."""

from regiongraph import checks
from regiongraph.arrays import FloatArray, IntArray, Ragged
from regiongraph.errors import ImpossibleError
from regiongraph.exact import joint, maximise
from regiongraph.ground_states.contract import Effort
from regiongraph.models import Model, as_model
from regiongraph.models.edwards_anderson import draw_couplings
from regiongraph.models.evidence import Conditioning
from regiongraph.models.lattice import Lattice
from regiongraph.regions.beliefs import Beliefs
from regiongraph.regions.cycle_graph import CycleGraph, FaceGraph
from regiongraph.regions.cycle_recognition import recognise_cycles
from regiongraph.regions.table_beliefs import TableBeliefs
from regiongraph.runtime.extras import import_extra
from regiongraph.runtime.jit import kernel
from regiongraph.runtime.memory import require_memory
from regiongraph.runtime.threads import thread_map
from regiongraph.solvers.contract import Options, State

__all__ = [
    "Beliefs",
    "Conditioning",
    "CycleGraph",
    "Effort",
    "FaceGraph",
    "FloatArray",
    "ImpossibleError",
    "IntArray",
    "Lattice",
    "Model",
    "Options",
    "Ragged",
    "State",
    "TableBeliefs",
    "as_model",
    "checks",
    "draw_couplings",
    "import_extra",
    "joint",
    "kernel",
    "maximise",
    "recognise_cycles",
    "require_memory",
    "thread_map",
]
