"""Who runs a sweep's tasks: this process, copies of it, or a Dask cluster."""

import multiprocessing
import os
import select
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import (
    FIRST_COMPLETED,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from regiongraph.errors import InputError, RegionGraphError
from regiongraph.runtime.extras import import_extra
from regiongraph.studies.tasks import Key, Plan, Row

Submit = Callable[[list[Key]], "Future[tuple[list[Row], float]]"]

_TASK_SECONDS = 0.05  # long enough to hide the cost of sending a task, short enough to lose
_MOST_RESTARTS = 3  # of a pool that breaks again before any task has finished
_CONNECT_SECONDS = 10
_inherited: list[Plan] = []  # in a forked worker


def run_tasks(
    plan: Plan, keys: list[Key], workers: int, client: Any
) -> Generator[list[Row], None, None]:
    """The rows of `keys`, in batches, as they finish."""
    waiting = deque(keys)
    if client is not None:
        with _cluster(plan, client) as (submit, count):
            yield from _feed(waiting, submit, count)
        return
    # The first runs are made here, so that every worker inherits their compiled kernels.
    alone = len(keys) if workers == 1 else len(plan.schemes)
    yield from (plan.run([waiting.popleft()]) for _ in range(min(alone, len(keys))))
    restarts = 0
    while waiting:
        try:
            with _local(plan, min(workers, len(waiting))) as submit:
                for rows in _feed(waiting, submit, lambda: workers):
                    restarts = 0
                    yield rows
        except BrokenProcessPool:
            if (restarts := restarts + 1) > _MOST_RESTARTS:
                raise RegionGraphError(
                    "worker processes keep dying, perhaps for lack of memory; try fewer workers"
                ) from None


def _feed(waiting: deque[Key], submit: Submit, workers: Callable[[], int]) -> Iterator[list[Row]]:
    """Keep two tasks with each worker. Those unfinished at an error go back to `waiting`."""
    running: dict[Future[tuple[list[Row], float]], list[Key]] = {}
    size = 1
    try:
        while waiting or running:
            places = 2 * workers()
            while waiting and len(running) < places:
                count = min(size, -(-len(waiting) // places))
                keys = [waiting[k] for k in range(count)]
                running[submit(keys)] = keys
                for _ in keys:
                    waiting.popleft()
            for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                rows, seconds = future.result()
                del running[future]
                size = max(1, min(2 * size, int(_TASK_SECONDS * len(rows) / max(seconds, 1e-6))))
                yield rows
    finally:
        for future, keys in running.items():
            future.cancel()
            waiting.extendleft(reversed(keys))


def _timed(plan: Plan, keys: list[Key]) -> tuple[list[Row], float]:
    began = time.perf_counter()
    return plan.run(keys), time.perf_counter() - began


@contextmanager
def _local(plan: Plan, workers: int) -> Iterator[Submit]:
    # A fork takes lambdas along, and needs no guard in the user's script. Where it is not safe,
    # threads do nearly as well on large models, since the kernels release the GIL.
    if sys.platform != "linux" or multiprocessing.current_process().daemon:
        threads = ThreadPoolExecutor(workers)
        try:
            yield lambda keys: threads.submit(_timed, plan, keys)
        finally:
            threads.shutdown(wait=False, cancel_futures=True)
        return
    lifeline = os.pipe()
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(workers, context, _become_worker, (plan, lifeline))
    try:
        yield lambda keys: pool.submit(_run_inherited, keys)
    finally:
        os.write(lifeline[1], b".")
        pool.shutdown(cancel_futures=True)
        for end in lifeline:
            os.close(end)


def _become_worker(plan: Plan, lifeline: tuple[int, int]) -> None:
    """Leave Ctrl-C to the parent, and end as soon as it says so or is killed."""

    def end_with_parent() -> None:
        watch = select.poll()
        watch.register(lifeline[0])
        watch.poll()
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(lifeline[1])
    threading.Thread(target=end_with_parent, daemon=True).start()
    _inherited[:] = [plan]


def _run_inherited(keys: list[Key]) -> tuple[list[Row], float]:
    return _timed(_inherited[0], keys)


@contextmanager
def _cluster(plan: Plan, client: Any) -> Iterator[tuple[Submit, Callable[[], int]]]:
    """Dask itself reruns the tasks of a worker that is lost."""
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        if not isinstance(client, distributed.Client):
            try:
                address, client = client, None
                client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            except (OSError, ValueError, TypeError) as error:
                raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
            stack.enter_context(client)
        executor = client.get_executor(pure=False)
        # Asking for more than there is makes an adaptive cluster grow.
        yield (
            lambda keys: executor.submit(partial(_timed, plan, keys)),
            lambda: sum(client.nthreads().values()) + 1,
        )
