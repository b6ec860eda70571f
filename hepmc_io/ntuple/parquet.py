"""Parquet files: the columns of `Events`, with `Runs` as JSON in the file's metadata."""

from __future__ import annotations

import contextlib
import json
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from hepmc_io.errors import FileError
from hepmc_io.ntuple.branches import branches, from_branches, no_events
from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run

_RUNS = b"Runs"


def _table(batch: EventBatch, run: Run) -> pa.Table:
    columns = {}
    for name, array in branches(batch, run).items():
        if isinstance(array, np.ndarray):
            columns[name] = pa.array(array)
            continue
        offsets = np.asarray(array.layout.offsets, np.int32)
        columns["n" + name] = pa.array(np.diff(offsets))
        for field in array.fields:
            columns[f"{name}_{field}"] = pa.ListArray.from_arrays(offsets, array.layout.content[field].data)
    return pa.table(columns)


class ParquetWriter:
    def __init__(self, file: IO[bytes], run: Run) -> None:
        self.run = run
        schema = _table(no_events(run), run).schema
        # Without a stored Arrow schema, readers see the metadata that is added at the end.
        self.writer = pq.ParquetWriter(
            file, schema, compression="zstd", compression_level=1, use_dictionary=False, store_schema=False
        )

    def write(self, batch: EventBatch) -> None:
        self.writer.write_table(_table(batch, self.run))

    def finish(self, runs: Sequence[Run]) -> None:
        self.writer.add_key_value_metadata({_RUNS: json.dumps([run.stored() for run in runs])})
        self.writer.close()

    def abandon(self) -> None:
        with contextlib.suppress(OSError, ValueError, pa.ArrowException):
            self.writer.close()
        self.writer.is_open = False


def read_runs(path: str) -> list[Run]:
    with open(path, "rb") as file:
        metadata = pq.read_metadata(file).metadata or {}
    if _RUNS not in metadata:
        raise FileError(f"{path} was not written by qshower: its metadata has no Runs")
    return [Run.from_stored(row, path) for row in json.loads(metadata[_RUNS])]


def read_events(path: str, runs: list[Run], start: int, stop: int) -> Iterator[EventBatch]:
    with open(path, "rb") as handle:
        file, first = pq.ParquetFile(handle), 0
        if file.metadata.num_rows != (total := sum(run.event_count for run in runs)):
            raise FileError(f"{path} has {file.metadata.num_rows} events, but its runs made {total}")
        for group in range(file.num_row_groups):
            size = file.metadata.row_group(group).num_rows
            if first < stop and start < first + size:
                table = file.read_row_group(group, use_threads=False)
                batch = from_branches({name: _flat(table[name]) for name in table.column_names}, runs[0])
                yield batch.cut(max(start - first, 0), min(stop - first, size))
            first += size


def _flat(column: pa.ChunkedArray) -> np.ndarray:
    values = column.combine_chunks()
    return (values.flatten() if pa.types.is_list(values.type) else values).to_numpy(zero_copy_only=False, writable=True)
