"""Independent tasks in this process, in several, or on a Dask cluster, with the same results."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

from .errors import InputError, optional_module, whole_number


def _isolated(function: Callable[..., Any], arguments: tuple) -> tuple[Any, list[Warning]]:
    # BLAS sums in another order with more threads, and a worker's warnings would go unseen.
    with threadpool_limits(1), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return function(*arguments), [each.category(str(each.message)) for each in caught]


def map_tasks(
    function: Callable[..., Any], tasks: Iterable[tuple], jobs: int = 1, dask: str | None = None
) -> Iterator[Any]:
    """function(*task) for each task, in order. `jobs=-1` uses every core."""
    if jobs != -1:
        whole_number("The number of jobs", jobs, 1, 1024)
    if dask:
        results = _on_cluster(function, tasks, dask)
    elif jobs == 1:
        results = (_isolated(function, task) for task in tasks)
    else:
        from joblib import Parallel, delayed

        # Memory-mapped arguments are read-only, which the compiled loops would see as a new type.
        parallel = Parallel(jobs, return_as="generator", max_nbytes=None)
        results = parallel(delayed(_isolated)(function, task) for task in tasks)
    for result, caught in results:
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        yield result


def _on_cluster(
    function: Callable[..., Any], tasks: Iterable[tuple], address: str
) -> Iterator[Any]:
    # Not joblib's Dask backend: it scatters arguments, and those die with their worker.
    distributed = optional_module("distributed", "dask")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}; check the address.") from error
    with client:
        try:
            client.wait_for_workers(1, timeout=60)
        except TimeoutError as error:
            raise InputError(f"The Dask cluster at {address} has no workers; start one.") from error
        # Bound in a partial, or Dask would search the arguments for tasks of its own.
        futures = [client.submit(partial(_isolated, function, task), pure=False) for task in tasks]
        for future in futures:
            yield future.result()
