"""The decorator that compiles kernels. Importing this module imports numba."""

import hashlib
import logging
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, overload

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys

_Value = TypeVar("_Value")
# numba takes one kind of integer for another, so a type checker is not shown the parameters.
_Kernel = Callable[..., _Value]


@overload
def kernel(function: _Kernel[_Value], /) -> _Kernel[_Value]: ...
@overload
def kernel(**options: Any) -> Callable[[_Kernel[_Value]], _Kernel[_Value]]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached on disk. Division by zero follows IEEE 754."""
    if function is None:
        return lambda function: kernel(function, **options)  # type: ignore[call-overload]
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        compiled = numba.njit(**options)(function)
    # numba checks only a kernel's own file, so its cache would outlive an upgrade of the callees.
    with suppress(AttributeError, KeyError, OSError):
        index = compiled._cache._cache_file
        index._source_stamp = index._source_stamp, _callees_stamp(function.__module__)
    with suppress(AttributeError):
        compiled._cache.load_overload = _light_loader(compiled._cache)
    _notice.kernels[id(compiled)] = compiled
    return compiled


def _light_loader(stored: Any) -> Callable[[Any, Any], Any]:
    """Load machine code without first importing all that numba can compile, scipy included.

    That import is a third of a short run. Compiling, when it is needed, makes it by itself.
    """
    usual, load, start_runtime = stored.load_overload, stored._load_overload, rtsys.initialize

    def load_overload(signature: Any, context: Any) -> Any:
        try:
            start_runtime(context)
            return load(signature, context)
        except Exception:
            return usual(signature, context)

    return load_overload


def count_loaded() -> int:
    """A number that grows whenever a kernel is compiled, or loaded from the cache."""
    return sum(len(getattr(each, "overloads", ())) for each in list(_notice.kernels.values()))


@cache
def _callees_stamp(module: str) -> str:
    """A hash of the files from which `module` takes compiled functions, directly or not."""
    package, reached = module.partition(".")[0], [module]
    for name in reached:
        for value in list(vars(sys.modules[name]).values()):
            if isinstance(value, ModuleType) and value.__name__.startswith(package + "."):
                source = value.__name__
            elif type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__"):
                source = value.__module__
            else:
                continue
            if source not in reached:
                reached.append(source)
    files = (Path(sys.modules[name].__file__ or "") for name in sorted(reached[1:]))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.kernels: dict[int, Any] = {}
        self.given = False

    def on_start(self, started: event.Event) -> None:
        if not self.given and id(started.data["dispatcher"]) in self.kernels:
            self.given = True
            logging.getLogger("regiongraph").warning(
                "regiongraph: compiling kernels; this takes some seconds, on first use only"
            )

    def on_end(self, ended: event.Event) -> None:
        """Only the start matters."""


_notice = _CompileNotice()
event.register("numba:compile", _notice)

if hasattr(os, "register_at_fork"):
    # A child forked while another thread compiles would inherit a lock that nobody releases.
    os.register_at_fork(
        before=global_compiler_lock.acquire,
        after_in_parent=global_compiler_lock.release,
        after_in_child=lambda: global_compiler_lock.__init__(),
    )
