"""What pyhepmc would lose or round in a HepMC2 event, taken from the text before it reads the rest."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from hepmc_io.hepmc.attributes import HEAVY_ION, POINTED_AT, POINTERS, heavy_ion_fields
from hepmc_io.hepmc.vertex_weights import FIELDS, HISTORY, TOTALS
from hepmc_io.record.events import CROSS_SECTION, PDF, Attribute

EVENT_FIELDS = ("mpi", "event_scale", "alphaQCD", "alphaQED", "signal_process_id")
#: pyhepmc renumbers the vertices. So those that we must find again get statuses from here on, while it reads them.
_MARKED = 2_000_000_000


def weights_in(text: str) -> list[float]:
    words = text[: text.index("\n")].split()
    count = 12 + int(words[11])
    if len(words) < count + 1 + int(words[count]):
        raise ValueError("weights are missing")
    return [float(word) for word in words[count + 1 :][: int(words[count])]] or [1.0]


def names_in(text: str) -> list[str]:
    line = re.search(r"\nN .*", text)
    return re.findall('"(.*?)"', line[0]) if line else []


@dataclass(frozen=True)
class Opened:
    """An event as it goes to pyhepmc, and what is kept back."""

    text: str
    attributes: list[Attribute]
    #: Each marked vertex's status and attributes.
    marked: list[tuple[int, list[tuple[str, str]]]]

    @classmethod
    def of(cls, text: str, *, with_weights: bool) -> Opened:
        """Raises a ValueError or an IndexError for a garbled line. Vertex weights are kept only `with_weights`."""
        words = text[: text.index("\n")].split()
        pairs = dict(zip(EVENT_FIELDS, words[2:7], strict=True)) | {POINTERS[0]: "0"}
        if states := words[12 : 12 + int(words[11])]:
            pairs["random_states"] = " ".join(states)
        for letter, line in re.findall(r"\n([CHF]) (.*)", text):
            if letter == "C":
                pairs[CROSS_SECTION] = " ".join([*line.split()[:2], "-1 -1"])
            elif letter == "H":
                pairs[HEAVY_ION] = " ".join([*heavy_ion_fields(line), "0"])
            else:
                pairs[PDF] = " ".join([*line.split(), "0", "0"][:9])
        if not np.isfinite(np.array(" ".join(pairs[name] for name in pairs if name != HEAVY_ION).split(), float)).all():
            raise ValueError("a number is not finite")
        marked: list[tuple[int, list[tuple[str, str]]]] = []

        def mark(match: re.Match[str]) -> str:
            fields = match[0].partition(HISTORY)[0].partition(TOTALS)[0].split()
            owned = [("weights", " ".join(fields[FIELDS:]))] if with_weights and fields[FIELDS:] else []
            if fields[1] == words[7]:
                owned.append((POINTED_AT + POINTERS[0], "0"))
                pairs.pop(POINTERS[0], None)
            if owned:
                marked.append((int(fields[2]), owned))
                fields[2] = str(_MARKED + len(marked))
            return "\n" + " ".join([*fields[: FIELDS - 1], "0"])

        text = re.sub(rf"\nV (?:{re.escape(words[7])} .*|(?:\S+ ){{8}}[1-9].*)", mark, re.sub(r"\n[NCHF] .*", "", text))
        # HepMC3 ignores the indices of colour tags, and would take a lone anticolour for a colour.
        text = re.sub(r"(\nP(?: \S+){11}) ([1-9] .*)", _all_flows, text)
        return cls(text, [(0, name, value) for name, value in pairs.items()], marked)

    def restore(self, read: list[Attribute], statuses: np.ndarray, start: np.ndarray) -> list[Attribute]:
        """The event's attributes, given those that pyhepmc read. Each row's vertex gets its own status back."""
        attributes = self.attributes + [a for a in read if a[0] > 0]
        for mark, (status, owned) in enumerate(self.marked, _MARKED + 1):
            rows = np.flatnonzero(statuses == mark)
            statuses[rows] = status
            if len(rows := rows[start[rows] >= 0]):
                attributes += [(-1 - int(rows[0]), name, value) for name, value in owned]
        return attributes


def _all_flows(match: re.Match[str]) -> str:
    count, *words = match[2].split()
    flows = {int(words[2 * k]): int(words[2 * k + 1]) for k in range(int(count))}
    indices = range(1, min(max(flows), 3) + 1)
    return " ".join([match[1], str(len(indices)), *(f"{index} {flows.get(index, 0)}" for index in indices)])
