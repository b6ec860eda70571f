"""Which format a file name asks for, and the part of writing it that any process can do."""

from __future__ import annotations

import importlib
import itertools
import os
from dataclasses import dataclass, replace
from types import ModuleType
from typing import TYPE_CHECKING

from hepmc_io.errors import FileError
from hepmc_io.streams.sinks import is_stream

if TYPE_CHECKING:
    import numpy as np

    from hepmc_io.record.events import EventBatch
    from hepmc_io.run import Run

    #: Compressed text and the plain text of the last event; or, for an ntuple, the batch itself.
    Encoded = tuple[list[bytes | np.ndarray], bytes] | EventBatch

#: Particles in one piece of text, which then stays in the processor's cache.
_ROWS_AT_ONCE = 40_000
_TEXT = {".hepmc3": "hepmc3", ".hepmc": "hepmc3", ".hepmc2": "hepmc2", ".lhe": "lhe"}
_NTUPLES = {".root": "root", ".parquet": "parquet"}
_MODULES = {
    "hepmc3": "hepmc_io.hepmc.writer3",
    "hepmc2": "hepmc_io.hepmc.writer2",
    "lhe": "hepmc_io.lhe.writer",
    "root": "hepmc_io.ntuple.root",
    "parquet": "hepmc_io.ntuple.parquet",
}


@dataclass(frozen=True)
class Format:
    name: str
    compression: str = ""

    @property
    def is_text(self) -> bool:
        """Text formats hold the full record, and ntuples only the final state and the history."""
        return self.name in _TEXT.values()

    @property
    def module(self) -> ModuleType:
        return importlib.import_module(_MODULES[self.name])

    def encode(self, batch: EventBatch, run: Run, earlier: np.ndarray | float = 0.0) -> Encoded:
        """Format and compress a batch that is not empty. `earlier` is the sums of the weights before it, if known."""
        import numpy as np

        from hepmc_io.streams.compression import compress

        if not self.is_text:
            return replace(batch, record=None, attributes=None)
        if batch.record is None:
            raise ValueError("these events have no full record, which a text format needs")
        numbers = batch.record.offsets[:-1] + np.arange(len(batch)) * (batch.weights.shape[1] // 3)
        starts = np.flatnonzero(np.diff(numbers // _ROWS_AT_ONCE, prepend=-1)).tolist()
        pieces = []
        for start, stop in itertools.pairwise([*starts, len(batch)]):
            part = batch.cut(start, stop)
            text = self.module.events(part, part.record, run, earlier)
            earlier = earlier + part.weights.sum(axis=0)
            piece = text.view(0, len(text) - (stop == len(batch)))
            pieces.append(compress(piece.tobytes(), self.compression) if self.compression else piece)
        return pieces, text.span(len(text) - 1, len(text))


def format_of(path: str) -> Format:
    stem, extension = os.path.splitext(path.lower())
    if extension in (".gz", ".zst") and os.path.splitext(stem)[1] in _TEXT:
        return Format(_TEXT[os.path.splitext(stem)[1]], extension)
    if extension in _TEXT:
        return Format(_TEXT[extension])
    if extension in _NTUPLES:
        if is_stream(path):
            raise FileError(f"cannot write {path}: {extension} needs a regular file, not a pipe or a device")
        return Format(_NTUPLES[extension])
    if is_stream(path):
        return Format("hepmc3")
    raise FileError(
        f"cannot tell a format from the extension of {path}: use {', '.join(_TEXT)} (each also with .gz or .zst), "
        f"{' or '.join(_NTUPLES)}, or - for standard output"
    )
