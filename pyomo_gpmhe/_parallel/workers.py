"""Tasks whose results are asked for one by one, while others may be worked on ahead."""

import sys
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Generic, TypeVar

from threadpoolctl import ThreadpoolController

from .._types import Argument
from ..errors import whole_number
from .cluster import Cluster
from .sharing import SharedQueue

Result = TypeVar("Result")
_MOST_JOBS = 1024


@lru_cache(maxsize=1)
def _thread_pools(modules_imported: int) -> ThreadpoolController:
    """Finding them takes longer than a small task does, so it is repeated only after an import."""
    return ThreadpoolController()


def _isolated(function: Callable[..., object], arguments: tuple) -> tuple[Argument, list[Warning]]:
    """The result of the call, and the warnings that it gave."""
    # BLAS sums in another order with more threads, and a worker's warnings would go unseen.
    pools = _thread_pools(len(sys.modules))
    with pools.limit(limits=1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        result = function(*arguments)
    return result, [each.category(str(each.message)) for each in caught]


@dataclass(frozen=True)
class Task(Generic[Result]):
    """Its warnings and its error show only when its result is asked for. So it makes no difference
    whether a task that is cancelled had already been run."""

    _place: Cluster | SharedQueue
    _ticket: Argument  # What the place gave for it: a future, or a `Ticket`.
    _tick: Callable[[], object]

    def result(self) -> Result:
        result, caught = self._place.result(self._ticket)
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        self._tick()
        return result

    def cancel(self) -> None:
        self._place.cancel(self._ticket)


class Workers:
    """To be used in `with`. `jobs` counts this process too, and -1 is one for each core.

    Further processes import the `modules` before they take a task. `tick` follows each result.
    """

    def __init__(
        self,
        modules: Sequence[str],
        jobs: int = 1,
        dask: str | None = None,
        tick: Callable[[], object] = lambda: None,
    ) -> None:
        processes = _processes(jobs)
        self._tick = tick
        self._place = Cluster(dask) if dask else SharedQueue(processes - 1, modules)

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *error: object) -> None:
        self._place.close()

    def defer(self, function: Callable[..., Result], *arguments: object) -> Task[Result]:
        """With one job, nothing is run until its result is asked for."""
        # Bound in a partial, or Dask would search the arguments for tasks of its own.
        ticket = self._place.submit(partial(_isolated, function, arguments))
        return Task(self._place, ticket, self._tick)

    def map(self, function: Callable[..., Result], tasks: Iterable[tuple]) -> Iterator[Result]:
        """function(*task) for each task, in order."""
        deferred = deque(self.defer(function, *task) for task in tasks)
        while deferred:
            yield deferred.popleft().result()


def map_tasks(
    function: Callable[..., Result], tasks: Iterable[tuple], jobs: int = 1, dask: str | None = None
) -> Iterator[Result]:
    """`Workers.map`, by workers that have nothing else to do."""
    tasks = list(tasks)
    processes = max(1, min(_processes(jobs), len(tasks)))
    with Workers([function.__module__], processes, dask) as workers:
        yield from workers.map(function, tasks)


def _processes(jobs: int) -> int:
    if jobs != -1:
        return whole_number("The number of jobs", jobs, 1, _MOST_JOBS)
    from joblib import cpu_count  # It knows a container's share of the cores.

    return min(cpu_count(), _MOST_JOBS)
