"""Independent tasks, run in local processes or on a Dask cluster. Tasks and results travel by value."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import loky

from ica import __version__
from ica.errors import DataWarning, InputError
from ica.runtime import core_count

_SECONDS_TO_CONNECT = 20
_SECONDS_FOR_A_WORKER = 300


@dataclass(frozen=True)
class Where:
    """`workers` local processes, by default one for each core; or the Dask cluster at `scheduler`."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and (not isinstance(self.workers, int) or self.workers < 1):
            raise InputError(f"workers: give a whole number of 1 or more, not {self.workers!r}.")
        if self.workers is not None and self.scheduler is not None:
            warnings.warn(
                "workers has no effect with a scheduler, whose own workers run the tasks.", DataWarning, stacklevel=4
            )


def run_tasks(function: Callable[[Any], Any], tasks: Sequence[Any], where: Where) -> Iterator[tuple[int, Any]]:
    """Each task's index and its result, or the exception that ended it, as they finish."""
    workers = min(where.workers or core_count(), len(tasks))
    if tasks and where.scheduler is not None:
        with _cluster(where.scheduler) as (executor, slots):
            yield from _spread(lambda: executor, function, tasks, 2 * slots)
    elif workers > 1:
        # Fresh interpreters: a fork would hang once JAX has run, and these do not run the user's script again.
        pool = partial(loky.get_reusable_executor, workers)
        # The tasks of a last, short round also get the cores of the workers that have nothing left to do.
        in_round = [min(workers, len(tasks) - index // workers * workers) for index in range(len(tasks))]
        shared_out = [(max(core_count() // count, 1), task) for count, task in zip(in_round, tasks, strict=True)]
        try:
            yield from _spread(pool, partial(_on_cores, function), shared_out, workers)
        except BaseException:
            pool().shutdown(wait=False, kill_workers=True)
            raise
    else:
        for index, task in enumerate(tasks):
            yield index, _guarded(function, task, __version__)


def _on_cores(function: Callable[[Any], Any], cores_and_task: tuple[int, Any]) -> Any:
    os.environ["ICA_CORES"] = str(cores_and_task[0])
    return function(cores_and_task[1])


def _guarded(function: Callable[[Any], Any], task: Any, version: str) -> Any:
    if version != __version__:
        return InputError(f"a worker has ica {__version__}, and the caller has {version}. Install the same on both.")
    try:
        return function(task)
    except Exception as error:
        return error


def _spread(
    executor: Callable[[], Executor], function: Callable[[Any], Any], tasks: Sequence[Any], at_once: int
) -> Iterator[tuple[int, Any]]:
    """Few tasks are out at a time, which bounds memory and the loss when a process dies."""
    waiting, suspects = deque(range(len(tasks))), deque[int]()
    running: dict[Future, int] = {}
    while waiting or running or suspects:
        alone = bool(suspects) and not running
        # A dying process takes its neighbours' tasks with it. Each is run again alone, to find the guilty one.
        while (alone and not running) or (not suspects and not alone and waiting and len(running) < at_once):
            index = (suspects if alone else waiting).popleft()
            running[executor().submit(_guarded, function, tasks[index], __version__)] = index
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, error = running.pop(future), future.exception()
            if isinstance(error, BrokenExecutor) and not alone:
                suspects.append(index)
            elif isinstance(error, BrokenExecutor):
                yield index, RuntimeError("its process died twice, perhaps for want of memory")
            else:
                yield index, error or future.result()


@contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install ica with its "dask" extra, or pip install distributed.'
        ) from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers there ({error}).") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError:
            raise InputError(f"{address}: the cluster has no workers. Start some.") from None
        yield client.get_executor(pure=False), sum(client.nthreads().values())
