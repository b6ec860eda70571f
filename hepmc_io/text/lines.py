"""Building lines of text a column at a time, for all three text formats.

A `Text` is a column of byte strings. Each number is printed with a space in front of it, and a float has the
fewest digits that read back as the same bits.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from hepmc_io.record.columns import offsets_of


@dataclass(frozen=True, eq=False)
class Text:
    """Cell i is `data[offsets[i] : offsets[i + 1]]`."""

    offsets: np.ndarray
    data: np.ndarray

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def sizes(self) -> np.ndarray:
        return np.diff(self.offsets)

    def span(self, start: int, stop: int) -> bytes:
        """These cells, end to end."""
        return self.data[self.offsets[start] : self.offsets[stop]].tobytes()

    def grouped(self, offsets: np.ndarray) -> Text:
        """A cell for each group of consecutive cells."""
        return Text(self.offsets[offsets], self.data)

    def placed(self, places: np.ndarray, size: int) -> Text:
        """A column of this size with the cells at these places, which ascend and may repeat. The rest are empty."""
        return self.grouped(offsets_of(np.bincount(places, minlength=size)))

    def take(self, cells: np.ndarray) -> Text:
        return _from_arrow(_to_arrow(self).take(cells))

    def replaced(self, cells: np.ndarray, others: Text) -> Text:
        kept = np.delete(np.arange(len(self)), cells)
        return joined(self.take(kept).placed(kept, len(self)), others.placed(cells, len(self)))


def listed(values: np.ndarray, offsets: np.ndarray | slice) -> Text:
    """Cell i holds the numbers from `offsets[i]` to `offsets[i + 1]`."""
    values = np.ascontiguousarray(values).ravel()
    # Of the libraries that print a float exactly, orjson is the fastest by far. JSON has no infinity and no NaN.
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        printed = str(values.tolist()).replace(" ", "").encode()
    else:
        printed = orjson.dumps(values, option=orjson.OPT_SERIALIZE_NUMPY)
    data = np.frombuffer(printed, np.uint8).copy()
    data[0] = data[-1] = ord(",")
    starts = np.flatnonzero(data == ord(","))[: len(values) + 1]
    data[starts] = ord(" ")
    return Text(np.ascontiguousarray(starts[offsets]), data)


def numbers(*columns: np.ndarray) -> Text:
    """A cell for each row of these columns and tables, which hold either all integers or all floats."""
    table = np.column_stack(columns)
    return listed(table, slice(None, None, table.shape[1]))


def texts(cells: Iterable[str]) -> Text:
    encoded = [cell.encode() for cell in cells]
    return Text(offsets_of([len(cell) for cell in encoded]), np.frombuffer(b"".join(encoded), np.uint8))


def joined(*parts: Text | str) -> Text:
    """The parts side by side. A string stands in every cell, and at least one part is a `Text`."""
    columns = [_to_arrow(part) for part in parts if isinstance(part, str) or part.offsets[-1] > part.offsets[0]]
    if not any(isinstance(column, pa.Array) for column in columns):
        columns.append(_to_arrow(next(part for part in parts if isinstance(part, Text))))
    return _from_arrow(pc.binary_join_element_wise(*columns, _to_arrow("")))


def _to_arrow(part: Text | str) -> pa.Array | pa.Scalar:
    if isinstance(part, str):
        # `pa.scalar` would import pandas, where that is installed.
        return _to_arrow(texts([part]))[0]
    return pa.Array.from_buffers(pa.large_binary(), len(part), [None, *map(pa.py_buffer, (part.offsets, part.data))])


def _from_arrow(array: pa.Array) -> Text:
    if not len(array):
        return texts([])
    _, offsets, data = array.buffers()
    return Text(np.frombuffer(offsets, np.int64, len(array) + 1), np.frombuffer(data or b"", np.uint8))
