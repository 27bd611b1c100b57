"""What a solver is given, and what it must provide."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Protocol

from regiongraph.regions.beliefs import Beliefs
from regiongraph.regions.graph import RegionGraph


@dataclass(frozen=True)
class Options:
    """The checked arguments of `infer`. Evidence is already part of the graph's model.

    tol: 0 asks for plain iterations, with no acceleration.
    damping: the weight of the old message; None leaves it to the solver.
    start: the beliefs of an earlier run on the same regions, perhaps at another β.
    random_start: start from random messages, drawn from `seed`.
    symmetric: keep every belief unchanged by a global flip (the paramagnetic ansatz).
    deadline: on the clock of `time.perf_counter`.
    """

    beta: float = 1.0
    tol: float = 1e-10
    max_iter: int | None = None
    damping: float | None = None
    seed: Any = None
    threads: int = 1
    start: Beliefs | None = None
    random_start: bool = False
    symmetric: bool = False
    deadline: float = math.inf
    progress: bool = False

    def seconds_left(self) -> float:
        return self.deadline - time.perf_counter()


class State(ABC):
    """A run in progress. The engine's loop steps it, and then reads its beliefs once."""

    #: The most iterations, when the caller sets no limit. A run that sees no hope may lower it.
    max_iter: int = 10_000
    #: Set to the reason as soon as some message is known to grow without bound.
    diverged: str | None = None

    @abstractmethod
    def step(self) -> float:
        """Update every message; return the largest undamped change of a log-message."""

    @abstractmethod
    def beliefs(self) -> Beliefs:
        """The best finite estimate so far."""


class Solver(Protocol):
    """A dataclass of options. `solver="auto"` takes the highest priority that has no objection."""

    @property
    def priority(self) -> int:
        """The general solvers have 0 to 20, and specializations more."""

    def objection(self, graph: RegionGraph, options: Options) -> str | None:
        """Why this solver cannot run, or None. It is asked on every call, so it must be quick."""

    def start(self, graph: RegionGraph, options: Options) -> State:
        """A new run."""
