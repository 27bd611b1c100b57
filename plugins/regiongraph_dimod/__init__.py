"""A dimod sampler on regiongraph's ground-state search. dimod is imported on first use."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from regiongraph.extend import import_extra

if TYPE_CHECKING:
    from regiongraph_dimod.sampler import DualSampler

__all__ = ["DualSampler"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_extra("dimod", "dimod")
    return getattr(import_module(f"{__name__}.sampler"), name)


def __dir__() -> list[str]:
    return __all__
