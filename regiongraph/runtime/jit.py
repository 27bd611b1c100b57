"""The decorator that compiles kernels. Importing this module imports numba."""

import logging
import os
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock

_Function = TypeVar("_Function", bound=Callable[..., Any])


@overload
def kernel(function: _Function, /) -> _Function: ...
@overload
def kernel(**options: Any) -> Callable[[_Function], _Function]: ...
def kernel(function: Any = None, /, **options: Any) -> Any:
    """`numba.njit`, releasing the GIL and cached on disk. Division by zero follows IEEE 754."""
    if function is None:
        return lambda function: kernel(function, **options)  # type: ignore[call-overload]
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True, **options}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        compiled = numba.njit(**options)(function)
    _notice.kernels.add(id(compiled))
    return compiled


class _CompileNotice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    def __init__(self) -> None:
        self.kernels: set[int] = set()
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
