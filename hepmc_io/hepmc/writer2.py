"""Writing HepMC2 text, for older programs.

The format has no attributes. An event's history goes into the weight lists of its vertices, and the run's
information into comment lines after the listing, where every reader has stopped looking for events.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from urllib.parse import quote

import numpy as np
import pyhepmc
from pyhepmc.io import WriterAsciiHepMC2

from hepmc_io.hepmc.genevent import GenEventMaker, run_info
from hepmc_io.hepmc.writer3 import listing
from hepmc_io.record.events import EventBatch
from hepmc_io.run import FIELDS, Run
from hepmc_io.text.attributes import PREFIX, pack_run

END = b"HepMC::IO_GenEvent-END_EVENT_LISTING\n"
COMMENT = "HepMC::IO_GenEvent-COMMENT "
#: Numbers in one vertex's line, which Delphes wants under 16,384 bytes.
_PER_VERTEX = 500
_HISTORY = ("step", "emitter", "theta", "z")


def header(run: Run) -> bytes:
    return listing(WriterAsciiHepMC2, run_info(run, attributes=False), [])


def events(batch: EventBatch, run: Run) -> tuple[list[bytes], bytes]:
    """The text of all events but the last, in pieces, and of the last."""
    maker = GenEventMaker(batch, run)
    event = pyhepmc.GenEvent()
    event.run_info = info = run_info(run, attributes=False)

    def filled() -> Iterable[pyhepmc.GenEvent]:
        for i in range(len(batch)):
            maker.fill(event, i)
            maker.decorate(event, i, [a for a in maker.attributes(i) if a[0] >= 0])
            numbers, vertices = _history_numbers(batch, i), event.vertices
            pieces = min(len(vertices), -(-len(numbers) // _PER_VERTEX))
            for vertex, piece in zip(vertices, np.array_split(numbers, pieces), strict=False):
                vertex.attributes["weights"] = piece.tolist()
            yield event

    text = listing(WriterAsciiHepMC2, info, filled())
    cut = text.rindex(b"\nE ") + 1
    return [text[text.index(b"\nE ") + 1 : cut]], text[cut:]


def ending(last: bytes, run: Run) -> bytes:
    lines = [f"{COMMENT}{name} {value.replace(chr(10), quote(chr(10)))}\n" for name, value in pack_run(run, FIELDS)]
    return last + END + "".join(lines).encode()


def _history_numbers(batch: EventBatch, i: int) -> np.ndarray:
    """n_I, the number of branchings, the initial codes, the history, and the order of the final particles."""
    initial = batch.initial.pdg[batch.initial.rows(i)]
    history = [getattr(batch.emissions, name)[batch.emissions.rows(i)] for name in _HISTORY]
    # Readers order the particles as they like, so each is named by its rank in momentum.
    rank = np.argsort(np.lexsort(batch.particles.momentum[batch.particles.rows(i)].T))
    return np.concatenate([[len(initial), len(history[0])], initial, *history, rank])


def read_history(text: str, final_momenta: np.ndarray) -> tuple[dict[str, str], np.ndarray]:
    """An event's history as HepMC3 would hold it, and the order in which its final particles belong."""
    words = [word for line in re.findall(r"(?m)^V .*", text) for word in line.split()[10:]]
    initial, emissions = int(float(words[0])), int(float(words[1]))
    *columns, rank = np.split(np.array(words[2:]), initial + emissions * np.arange(len(_HISTORY) + 1))
    history = {PREFIX + name: " ".join(c) for name, c in zip(("initial", *_HISTORY), columns, strict=True)}
    return history | {PREFIX + "emissions": str(emissions)}, np.lexsort(final_momenta.T)[rank.astype(float).astype(int)]
