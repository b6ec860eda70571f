"""Doing tasks in this process, in local worker processes or on Dask, with the results in order."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

from qshower.errors import RunError, UsageError
from qshower.production.processes import Processes

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Seconds that a Dask scheduler may be without any worker.
WORKER_TIMEOUT = 120.0


@dataclass(frozen=True)
class Workers:
    count: int = 1
    #: A `distributed.Client`.
    client: Any = None
    #: Use a worker process even for a count of 1, so that this one stays free to take a signal.
    separate: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.count, int) or not 1 <= self.count <= 1024:
            raise UsageError(f"the number of workers must be from 1 to 1024, not {self.count!r}")
        if self.client is not None and self.count > 1:
            raise UsageError("give either a number of local workers or a Dask scheduler, not both")

    @property
    def in_process(self) -> bool:
        return self.count == 1 and self.client is None and not self.separate

    def map(self, function: Callable[[Item], Result], items: Iterable[Item]) -> Generator[Result, None, None]:
        """Items are taken only a few ahead of the results, so memory does not grow with their number."""
        if self.in_process:
            yield from map(function, items)
            return
        pending: deque[Any] = deque()
        pool = Processes(self.count, function) if self.client is None else _Dask(self.client, function)
        try:
            for item in items:
                pending.append(pool.submit(item))
                while len(pending) > 2 * pool.size():
                    yield pool.result(pending.popleft())
            while pending:
                yield pool.result(pending.popleft())
        finally:
            pool.close(pending)


class _Dask:
    def __init__(self, client: Any, function: Callable) -> None:
        self.client, self.function = client, function

    def size(self) -> int:
        return max(self._threads(), 1)

    def _threads(self) -> int:
        try:
            return sum(self.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise RunError(f"the connection to the Dask scheduler was lost ({error})") from None

    def submit(self, item: object) -> Any:
        # Hidden from Dask, which would search the arguments for tasks, and unpickle them on the scheduler.
        import cloudpickle

        return self.client.submit(_call, cloudpickle.dumps((self.function, item)), pure=False)

    def result(self, future: Any) -> Any:
        from distributed import CancelledError, KilledWorker

        seen = time.monotonic()
        while True:
            try:
                return future.result(timeout=1)
            except KilledWorker:
                raise RunError(
                    "several Dask workers died on the same events; they may be running out of memory"
                ) from None
            except CancelledError:
                raise RunError("the connection to the Dask scheduler was lost") from None
            except TimeoutError:
                seen = time.monotonic() if self._threads() else seen
                if time.monotonic() - seen > WORKER_TIMEOUT:
                    raise RunError(f"the Dask scheduler has had no worker for {WORKER_TIMEOUT:g} s") from None

    def close(self, futures: Iterable[Any]) -> None:
        for future in futures:
            future.release()


def _call(payload: bytes) -> Any:
    import pickle

    from threadpoolctl import threadpool_limits

    function, item = pickle.loads(payload)
    with threadpool_limits(1):
        return function(item)


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install qshower with its extra: pip install '.[dask]'") from None
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {address}: {error}") from None
