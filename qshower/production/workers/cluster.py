"""Workers that a Dask scheduler manages."""

from __future__ import annotations

import contextlib
import logging
import pickle
import secrets
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future, wait
from typing import Any

from qshower.errors import RunError, UsageError
from qshower.production.workers.news import sending_news

#: Seconds that a Dask scheduler may be without any worker.
WORKER_TIMEOUT = 120.0


class Cluster:
    """Calls one function on a `distributed.Client`'s workers."""

    def __init__(self, client: Any, function: Callable, hear: Callable[[Any], object]) -> None:
        self.client, self.function = client, function
        self._topic = f"qshower-{secrets.token_hex(6)}"
        self._threads()
        client.subscribe_topic(self._topic, lambda event: hear(event[1]))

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

        return self.client.submit(_call, cloudpickle.dumps((self.function, item, self._topic)), pure=False)

    def result(self, future: Any) -> Any:
        from distributed import CancelledError, KilledWorker
        from distributed.comm import CommClosedError

        download, seen = _download(future), time.monotonic()
        while not wait([download], timeout=1).done:
            seen = time.monotonic() if self._threads() else seen
            if time.monotonic() - seen > WORKER_TIMEOUT:
                raise RunError(f"the Dask scheduler has had no worker for {WORKER_TIMEOUT:g} s")
        try:
            return download.result()
        except KilledWorker:
            raise RunError("several Dask workers died on the same events; they may be running out of memory") from None
        except (CancelledError, CommClosedError):
            raise RunError("the connection to the Dask scheduler was lost") from None

    def close(self, futures: Iterable[Any]) -> None:
        for future in futures:
            future.release()
        # A lost connection has its own error on the way.
        with contextlib.suppress(Exception):
            self.client.unsubscribe_topic(self._topic)


def _download(future: Any) -> Future:
    """Dask's own timeout covers the download too, and begins it anew, so a thread waits without one."""
    download: Future = Future()

    def fetch() -> None:
        try:
            download.set_result(future.result())
        except BaseException as error:
            download.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return download


def _call(payload: bytes) -> Any:
    from distributed import get_worker
    from threadpoolctl import threadpool_limits

    function, item, topic = pickle.loads(payload)
    with threadpool_limits(1), sending_news(lambda news: get_worker().log_event(topic, news)):
        return function(item)


def connect(address: str) -> Any:
    """A client for the command."""
    try:
        from distributed import Client
    except ImportError:
        raise UsageError("--scheduler needs Dask; install qshower with its extra: pip install '.[dask]'") from None
    # Dask would log a traceback of its own for a lost connection, which the run reports in one line.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        return Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise UsageError(f"cannot reach a Dask scheduler at {address}: {error}") from None
