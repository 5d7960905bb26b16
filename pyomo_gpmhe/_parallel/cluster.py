"""Tasks on a Dask cluster."""

from collections.abc import Callable

from .._types import Argument
from ..errors import InputError, optional_module

_SECONDS_TO_ANSWER, _SECONDS_FOR_A_WORKER = 15, 60


class Cluster:
    """Has the methods of a `SharedQueue`, with Dask's futures for tickets.

    It does not use joblib's Dask backend: that scatters arguments, and those die with their worker.
    """

    def __init__(self, address: str) -> None:
        distributed = optional_module("distributed", "dask")
        try:
            self._client = distributed.Client(
                address, timeout=_SECONDS_TO_ANSWER, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {address}; check the address."
            ) from error
        try:
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_WORKER)
        except TimeoutError as error:
            self.close()
            raise InputError(f"The Dask cluster at {address} has no workers; start one.") from error

    def submit(self, call: Callable[[], object]) -> Argument:
        return self._client.submit(call, pure=False)

    def result(self, future: Argument) -> Argument:
        return future.result()

    def cancel(self, future: Argument) -> None:
        future.cancel()

    def close(self) -> None:
        self._client.close()
