"""Many runs at once: schemes against each other, and ensembles of models."""

from regiongraph.studies.comparison import compare
from regiongraph.studies.ensemble import sweep

__all__ = ["compare", "sweep"]
