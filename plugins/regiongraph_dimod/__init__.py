"""A dimod sampler: regiongraph's ground-state search on binary quadratic models."""

from regiongraph_dimod.sampler import DualSampler

__all__ = ["DualSampler"]
