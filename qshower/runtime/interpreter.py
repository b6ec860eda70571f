"""How a process of our own is set up. It has one thread: Aer is told so directly, and no kernel is parallel."""

import atexit
import contextlib
import ctypes
import gc

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")

#: glibc's M_MMAP_MAX, M_TRIM_THRESHOLD and M_ARENA_MAX.
_ONE_LASTING_HEAP = {-4: 0, -1: 256 << 20, -8: 1}


def tune_memory() -> None:
    """For the commands and their workers. A program that imports qshower keeps its own settings."""
    # Importing Qiskit and compiling kernels make millions of objects that live on, and little garbage.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # Otherwise each batch's large buffers go back to the system, and the next pays for every page again.
    with contextlib.suppress(OSError, AttributeError):
        for option, value in _ONE_LASTING_HEAP.items():
            ctypes.CDLL(None).mallopt(option, value)
