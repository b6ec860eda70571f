"""Exit statuses and error messages, for both commands."""

from __future__ import annotations

import argparse
import os
import signal
import sys
from collections.abc import Callable
from typing import NoReturn

from hepmc_io.errors import FileError
from qshower.errors import RunError, UsageError
from qshower.runtime.interpreter import ONE_THREAD, tune_memory


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def guarded(program: str, action: Callable[[], int]) -> int:
    """Run a command. Only a bug gets a traceback."""
    for name, value in ONE_THREAD.items():
        os.environ.setdefault(name, value)
    tune_memory()
    try:
        status = action()
        sys.stdout.flush()
        return status
    except (UsageError, FileError) as error:
        message, status = str(error), 2
    except BrokenPipeError:
        # Python would try to flush standard output once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (RunError, OSError) as error:
        message, status = str(error), 1
    except MemoryError:
        message, status = "out of memory", 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    print(f"{program}: error: {message}", file=sys.stderr)
    return status
