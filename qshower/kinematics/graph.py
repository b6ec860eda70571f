"""Putting an event's vertices in causal order."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hepmc_io.record.events import Record
from qshower.runtime.jit import kernel


def causal_order(record: Record) -> tuple[Record, np.ndarray, int]:
    """Renumber the vertices so that every particle starts at a lower number than it ends.

    Also returns the rows in the order that the writers need (by the vertex they enter, then all others), and
    the first event whose particles form a loop, or -1.
    """
    start, end = np.empty((2, len(record.start)), np.int32)
    rows = np.empty(len(start), np.int64)
    work = np.empty((6, 2 * int(record.counts.max(initial=0)) + 4), np.int64)
    loop = _sort(record.offsets, record.start, record.end, start, end, rows, work)
    return replace(record, start=start, end=end), rows, loop


@kernel
def _sort(
    offsets: np.ndarray,
    start: np.ndarray,
    end: np.ndarray,
    new_start: np.ndarray,
    new_end: np.ndarray,
    rows: np.ndarray,
    work: np.ndarray,
) -> int:
    """Kahn's algorithm, with each vertex's particles in linked lists."""
    first_in, first_out, next_in, next_out, waiting, queue = work[0], work[1], work[2], work[3], work[4], work[5]
    for event in range(len(offsets) - 1):
        base, n = offsets[event], offsets[event + 1] - offsets[event]
        for v in range(2 * n + 4):
            first_in[v], first_out[v], waiting[v] = -1, -1, 0
        for i in range(n - 1, -1, -1):
            begins, ends = start[base + i], end[base + i]
            new_start[base + i] = new_end[base + i] = -1
            if ends >= 0:
                next_in[i], first_in[ends] = first_in[ends], i
                waiting[ends] += begins >= 0
            if begins >= 0:
                next_out[i], first_out[begins] = first_out[begins], i
        queued = 0
        for i in range(n):
            ends = end[base + i]
            if ends >= 0 and waiting[ends] == 0 and first_in[ends] == i:
                queue[queued] = ends
                queued += 1
        done, placed = 0, base
        while done < queued:
            i = first_in[queue[done]]
            while i >= 0:
                new_end[base + i], rows[placed] = done, base + i
                placed += 1
                i = next_in[i]
            i = first_out[queue[done]]
            while i >= 0:
                new_start[base + i] = done
                ends = end[base + i]
                if ends >= 0:
                    waiting[ends] -= 1
                    if waiting[ends] == 0:
                        queue[queued] = ends
                        queued += 1
                i = next_out[i]
            done += 1
        for i in range(n):
            if end[base + i] < 0:
                rows[placed] = base + i
                placed += 1
        if placed < base + n:
            return event
    return -1
