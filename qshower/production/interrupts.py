"""Taking SIGINT and SIGTERM at a point where files can still be closed properly."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self


class Interrupted(BaseException):
    """Not an `Exception`, so that no library mistakes it for an error of its own."""


class Interrupts:
    """While entered, a signal is noted, and raises `Interrupted` only within `allowed`, or when repeated."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self.on_signal: Callable[[], object] = lambda: None
        self._allowed = False
        self._before: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            self._before = {number: signal.signal(number, self._handle) for number in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _handle(self, number: int, frame: object) -> None:
        # Batch systems and `timeout` send SIGTERM to the process and again to its group, so only Ctrl-C escalates.
        insistent = self.signal is not None and number == signal.SIGINT
        self.signal = self.signal or number
        self.on_signal()
        if self._allowed or insistent:
            self._allowed = False
            raise Interrupted

    @contextlib.contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            if self.signal:
                raise Interrupted
            yield
        except Exception:
            # A library can turn our exception into another, and a signal to the group also ends our input.
            if self.signal:
                raise Interrupted from None
            raise
        finally:
            self._allowed = False

    def shielded(self, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        """The function, left to finish. An exception in a callback from compiled code can crash the process."""

        def call(argument: Any) -> Any:
            allowed, self._allowed = self._allowed, False
            try:
                return function(argument)
            finally:
                self._allowed = allowed

        return call


@dataclass(frozen=True)
class StopFile:
    """How a worker hears of an interrupt: it shares a directory with the run, whatever else it does not."""

    path: str

    @contextlib.contextmanager
    def allowed(self) -> Iterator[None]:
        if os.path.exists(self.path):
            raise Interrupted
        yield
