"""Free text, run information and histories as HepMC attributes that every consumer can step over.

Delphes looks for a few words anywhere in an attribute's line and stops reading if what follows is not a
number. It also reads lines into 16,384 bytes. So text is percent-encoded, those words included, and long
values go on in attributes named `name.1`, `name.2`, and so on.
"""

from __future__ import annotations

import json
import re
import string
from collections.abc import Iterable, Mapping
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import PREFIX, Codes, Emissions, EventBatch
from hepmc_io.run import KNOWN_AT_END, Run

SUMMARY = PREFIX + "summary"
#: An event's number, in LHE, which has no place for one.
NUMBER = PREFIX + "event"
#: Characters in one attribute. Escaping line ends can double them.
PIECE = 8000

_DELPHES_WORDS = re.compile("mpi|signal_process_id|event_scale|alphaQ[CE]D|GenCrossSection|GenPdfInfo")
_PLAIN = "".join(set(string.punctuation + " \n") - set("%\\<>&"))
_HISTORY = {"step": np.int32, "emitter": np.int32, "theta": np.float64, "z": np.float64}


def _encoded(match: re.Match[str]) -> str:
    return "".join(f"%{ord(char):02X}" for char in match[0])


def protect(text: str) -> str:
    return _DELPHES_WORDS.sub(_encoded, quote(text, _PLAIN, errors="replace"))


def pack(name: str, text: str) -> list[tuple[str, str]]:
    """Attributes that hold the text. There are none for an empty text, which HepMC3 cannot read back."""
    text = protect(text)
    # Readers differ on the white space around a value.
    pieces = [re.sub(r"\A\s|\s\Z", _encoded, text[i : i + PIECE]) for i in range(0, len(text), PIECE)]
    return [(f"{name}.{i}" if i else name, piece) for i, piece in enumerate(pieces)]


def unpack(name: str, attributes: Mapping[str, str]) -> str:
    pieces = [attributes.get(name, "")]
    while f"{name}.{len(pieces)}" in attributes:
        pieces.append(attributes[f"{name}.{len(pieces)}"])
    return unquote("".join(pieces))


def pack_run(run: Run, names: Iterable[str]) -> list[tuple[str, str]]:
    return [
        attribute
        for name, value in run.stored(names).items()
        for attribute in pack(PREFIX + name, value if isinstance(value, str) else json.dumps(value))
    ]


def summary(run: Run) -> list[tuple[str, str]]:
    return pack(SUMMARY, json.dumps(run.stored(KNOWN_AT_END)))


def unpack_run(attributes: Mapping[str, str]) -> dict[str, Any]:
    """What `pack_run` and a summary hold, for `Run.from_stored`."""
    names = [name for name in attributes if name.startswith(PREFIX) and "." not in name]
    stored = {name.removeprefix(PREFIX): unpack(name, attributes) for name in names}
    return stored | json.loads(stored.get("summary", "{}"))


def history_lines(batch: EventBatch, lead: str) -> list[bytes]:
    """For each event, its history as lines of `lead`, a name and a value."""
    # Arrow prints a column of floats, in their shortest exact form, much faster than Python does.
    import pyarrow as pa
    import pyarrow.compute as pc

    emissions = batch.emissions
    columns = {"initial": (batch.initial.offsets, batch.initial.pdg)}
    columns |= {name: (emissions.offsets, getattr(emissions, name)) for name in _HISTORY}
    count = pa.array(emissions.counts).cast(pa.string())
    lines = [pc.binary_join_element_wise(f"{lead}{PREFIX}emissions ", count, "\n", "")]
    for name, (offsets, values) in columns.items():
        joined = pc.binary_join(pa.LargeListArray.from_arrays(offsets, pa.array(values).cast(pa.string())), " ")
        line = pc.binary_join_element_wise(f"{lead}{PREFIX}{name} ", joined, "\n", "")
        lines.append(pc.if_else(np.diff(offsets) > 0, line, ""))
    texts = pc.binary_join_element_wise(*lines, "").cast(pa.binary()).to_pylist()
    return [text if len(text) < PIECE else _rewrapped(text, lead) for text in texts]


def _rewrapped(text: bytes, lead: str) -> bytes:
    pairs = (line.removeprefix(lead).split(" ", 1) for line in text.decode().splitlines())
    return "".join(f"{lead}{name} {value}\n" for pair in pairs for name, value in pack(*pair)).encode()


def read_histories(events: list[dict[str, str]]) -> tuple[Codes, Emissions]:
    """The inverse of `history_lines`, from each event's attributes."""

    def column(name: str, dtype: type) -> tuple[np.ndarray, np.ndarray]:
        words = [unpack(PREFIX + name, attributes).split() for attributes in events]
        values = np.array([float(word) for event in words for word in event])
        return offsets_of([len(event) for event in words]), values.astype(dtype)

    offsets = offsets_of([int(attributes[PREFIX + "emissions"]) for attributes in events])
    columns = [column(name, dtype) for name, dtype in _HISTORY.items()]
    if not all(np.array_equal(offsets, found) for found, _ in columns):
        raise ValueError("a history has another length than it says")
    return Codes(*column("initial", np.int32)), Emissions(offsets, *(values for _, values in columns))
