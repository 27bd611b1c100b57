"""Convergence warnings, and their silence for callers that report the status themselves."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from regiongraph.errors import ConvergenceWarning

# `warnings.catch_warnings` would silence other threads too.
_silent = ContextVar("silent", default=False)


def warn_unconverged(message: str) -> None:
    """Warn at the line that called our caller."""
    if not _silent.get():
        warnings.warn(message, ConvergenceWarning, stacklevel=3)


@contextmanager
def quietly() -> Iterator[None]:
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)
