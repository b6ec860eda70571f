"""Reading Les Houches events.

pylhe reads the init block. The events' numbers are read a block at a time by NumPy, because pylhe lets a
missing particle line pass, stops at Fortran exponents, and cannot share a file among workers.
"""

from __future__ import annotations

import math
import re
from html import unescape

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.lhe.xml_text import well_formed
from hepmc_io.record.columns import Jagged, offsets_of
from hepmc_io.record.events import Attribute, HardEvents, Record, Status, attribute_column
from hepmc_io.record.stated import stated_in
from hepmc_io.run import NOMINAL, Run
from hepmc_io.streams.encodings import fortran_exponents
from hepmc_io.text.attributes import PREFIX, pack, protect
from hepmc_io.text.blocks import Block

#: Attribute names for the XML attributes of <event>, and for its comments and further elements.
TAG_PREFIX = "lhe_"
EXTRA = "lheExtra"

_VALUE = r"""\s*=\s*["']?((?<=")[^"]*|(?<=')[^']*|[^\s"'>]+)["']?"""
_NAMED_WEIGHT = re.compile(rf"<(?:wgt|weight)\s[^>]*?\b(?:id|name){_VALUE}[^>]*>([^<]*)")
_WEIGHT_LIST = re.compile(r"<weights\b[^>]*>([^<]*)")
_WEIGHT_ELEMENTS = re.compile(r"<(rwgt|weights|weight(?=\s[^>]*name))\b.*?</\1\s*>\s*", re.DOTALL)
_BEAM_MASSES = {2212: 0.93827208816, 2112: 0.93956542052}
_HARD_VERTEX = 2


def declared_weights(header: str) -> list[str]:
    return [unescape(name).strip() for name in re.findall(rf"<weight\s[^>]*?\bid{_VALUE}", header.replace("&lt;", "<"))]


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = float(fortran_exponents(text))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


class LHEParser:
    """Turns blocks of one file's events into columns."""

    def __init__(self, header: str, first: Block) -> None:
        from pylhe import LHEInitInfo, LHEProcInfo

        blocks = list(re.finditer(r"<init(?:\s[^>]*)?>", header))
        init = re.split(r"</init\s*>", header[blocks[-1].end() :])[0] if blocks else ""
        lines = [line for line in init.splitlines() if line.strip()]
        numeric = [fortran_exponents(line) for line in lines if line.lstrip()[0] in "+-.0123456789"]
        try:
            beams = LHEInitInfo.fromstring(numeric[0])
            processes = [LHEProcInfo.fromstring(numeric[1 + i]) for i in range(max(beams.numProcesses, 1))]
            cross_sections = [_number(str(process.xSection)) for process in processes]
        except (IndexError, ValueError, OverflowError):
            raise FileError(
                f"{first.path}: the <init> block should have a line of 10 numbers, then one of 4 for each process"
            ) from None
        rest = [line for line in lines if fortran_exponents(line) not in numeric[: 1 + len(processes)]]
        self.beams = [(beams.beamA, beams.energyA), (beams.beamB, beams.energyB)]
        text = re.split(r"<LesHouchesEvents[^>]*>", header[: blocks[-1].start()], maxsplit=1)[-1]
        self.declared = declared_weights(text)
        self.names = list(self._weights(first, 0, first.texts[0])) if first.texts else []
        unknown = all(value == -1 for value in cross_sections)
        self.run = Run(
            weight_names=[NOMINAL, *self.names],
            cross_section=-1.0 if unknown else sum(cross_sections),
            cross_section_error=-1.0 if unknown else math.hypot(*(process.error for process in processes)),
            lhe_header=well_formed(re.sub(r"</?header\b[^>]*>\n?", "", text)),
            lhe_init=well_formed("\n".join([*numeric[: 1 + len(processes)], *rest])),
        )
        self.stated = stated_in(self.parse(first, details=False).record) if first.texts else {}

    def parse(self, block: Block, *, details: bool) -> HardEvents:
        """Without `details`, attributes are left out."""
        heads, rows, counts, weights, extras = [], [], [], [], []
        for i, text in enumerate(block.texts):
            body, closed, after = text[text.find(">") + 1 :].partition("</event")
            if not closed or "</event>" in after:
                block.fail(i, "its <event> and </event> do not pair up")
            head, particles, extra = _sections(block, i, body)
            heads.append(head)
            rows += particles
            counts.append(len(particles))
            if self.names or "<w" in extra:
                found = self._weights(block, i, extra)
                if found.keys() != set(self.names):
                    differing = ", ".join(sorted(found.keys() ^ set(self.names))[:5])
                    block.fail(i, f"it does not have the same weights as the first event: {differing}")
                weights.append([found[name] for name in self.names])
            extras.append((extra, after))
        info = _table(block, heads, [1] * len(heads), 6, "the first line")
        table = _table(block, rows, counts, 13, "a particle's line")
        return HardEvents(
            number=np.arange(len(heads)) + block.first,
            weights=np.column_stack([info[:, 2], np.reshape(weights, (len(heads), len(self.names)))]),
            record=self._record(block, table, Jagged(offsets_of(counts))),
            attributes=attribute_column(
                [
                    _attributes(text, row, *extra)
                    for text, row, extra in zip(block.texts, info.tolist(), extras, strict=True)
                ]
            )
            if details
            else None,
        )

    def _weights(self, block: Block, i: int, text: str) -> dict[str, float]:
        pairs = [(unescape(name).strip(), value) for name, value in _NAMED_WEIGHT.findall(text)]
        if listed := _WEIGHT_LIST.search(text):
            names = iter(self.declared)
            pairs += [(next(names, str(k + 1)), value) for k, value in enumerate(listed[1].split())]
        try:
            return {name: _number(value) for name, value in pairs}
        except ValueError:
            block.fail(i, "one of its named weights is not a finite number")

    def _record(self, block: Block, table: np.ndarray, events: Jagged) -> Record:
        """Join the particles by their mothers, and put the beams of the init block in front."""
        event, position = events.owners, events.positions
        base = events.offsets[event]

        def require(good: np.ndarray, cause: str) -> None:
            if not good.all():
                bad = int(np.argmin(good))
                block.fail(int(event[bad]), f"particle {position[bad] + 1} {cause}")

        integers = table[:, :6]
        require(((integers == np.rint(integers)) & (abs(integers) < 2**31)).all(axis=1), "should begin with 6 integers")
        pdg, code, mother, mother2 = integers[:, :4].astype(np.int32).T
        require(np.isin(code, (-9, -2, -1, 1, 2, 3)), "has a status that the format does not have")
        inside = (np.minimum(mother, mother2) >= 0) & (np.maximum(mother, mother2) <= events.counts[event])
        require(inside, "has a mother that is not in the event")
        incoming = code == -1
        parent = np.where((mother > 0) & (code > 0), base + mother - 1, -1)
        require((parent < 0) | (code[parent] != 1), "has a final particle for its mother")
        decay = (parent >= 0) & (code[parent] > 1)

        # Vertices 0 and 1 take the beams to the incoming particles; 3 + k is the decay of particle k.
        start = np.where(decay, _HARD_VERTEX + mother, np.where(code == -9, -1, _HARD_VERTEX))
        end = np.where(incoming, _HARD_VERTEX, -1)
        end[parent[decay]] = start[decay]
        for j in np.flatnonzero(decay & (mother2 > mother)):
            others = np.arange(parent[j] + 1, base[j] + mother2[j])
            end[others[(end[others] < 0) & (code[others] > 1)]] = start[j]
        status = np.select(
            [incoming, code == 1, code == 2], [Status.INCOMING, Status.FINAL, Status.RESONANCE], Status.DOCUMENTATION
        )

        arrivals = np.bincount(event[incoming], minlength=len(events))
        require((arrivals[event] == 1) | (arrivals[event] == 2), "is in an event without one or two incoming particles")
        collision = arrivals == 2
        lone = incoming & ~collision[event]
        start[lone], status[lone] = -1, Status.BEAM
        a, b = np.flatnonzero(incoming & collision[event]).reshape(-1, 2).T
        backwards = table[a, 8] < table[b, 8]
        start[a], start[b] = backwards, ~backwards

        offsets = offsets_of(events.counts + 2 * collision)
        rows = offsets[event] + position + 2 * collision[event]
        columns = np.zeros((offsets[-1], 13))
        columns[rows] = np.column_stack([pdg, status, start, end, table[:, 4:]])
        for k, (beam, energy) in enumerate(self.beams):
            mass = _BEAM_MASSES.get(abs(beam), 0.0)
            pz = (1 - 2 * k) * math.sqrt(max(energy**2 - mass**2, 0))
            columns[offsets[:-1][collision] + k] = beam, Status.BEAM, -1, k, 0, 0, 0, 0, pz, energy, mass, 0, 9
        pdg, status, start, end = np.ascontiguousarray(columns[:, :4].T, np.int32)
        momentum, masses = columns[:, 6:10].copy(), columns[:, 10].copy()
        return Record(
            offsets, pdg, momentum, masses, status, start, end, columns[:, 4:6].astype(np.int32), columns[:, 11:]
        )


def _table(block: Block, lines: list[str], counts: list[int], columns: int, what: str) -> np.ndarray:
    try:
        return block.table(lines, counts, columns, what)
    except FileError:
        return block.table(fortran_exponents("\n".join(lines)).split("\n"), counts, columns, what)


def _sections(block: Block, i: int, body: str) -> tuple[str, list[str], str]:
    """An event's first line, its particles' lines, and everything else."""
    comments: list[str] = []
    marked_up: list[str] = []
    if "<!--" in body:
        marked_up = re.findall(r"(?s)<!--.*?-->", body)
        body = re.sub(r"(?s)<!--.*?-->", "", body)
    lines = body.strip().split("\n")
    data: list[str] = []
    expected = 1
    rest = iter(lines)
    for line in rest:
        words = line.lstrip()
        if not words:
            continue
        if words[0] in "#!":
            comments.append(words)
        elif len(data) < expected and words[0] != "<":
            data.append(words)
            if len(data) == 1:
                announced = words.split(None, 1)[0]
                if not announced.isdecimal() or len(announced) > 9 or not int(announced):
                    block.fail(i, f"it should begin with its number of particles, not {announced[:40]!r}")
                expected += int(announced)
        elif len(data) == expected and words[0] in "+-0123456789" and len(words.split()) == 13:
            block.fail(i, f"it has more particle lines than the {expected - 1} it announces")
        else:
            comments += [line, *rest]
    if len(data) < max(expected, 2):
        block.fail(i, f"it announces {expected - 1} particles and has {max(len(data) - 1, 0)}")
    # XML comments go last: one among the others would leave an empty line, at which pylhe stops.
    return data[0], data[1:], "\n".join(comments + marked_up)


def _attributes(text: str, info: list[float], extra: str, after: str) -> list[Attribute]:
    pairs = [("signal_process_id", str(int(info[1])))]
    pairs += zip(("event_scale", "alphaQED", "alphaQCD"), map(repr, info[3:]), strict=True)
    for name, value in re.findall(rf"([A-Za-z_]\w*){_VALUE}", text[: text.find(">")], re.ASCII):
        pairs += pack(TAG_PREFIX + protect(name), unescape(value))
    # POWHEG puts a comment about an event after its closing tag.
    lines = _WEIGHT_ELEMENTS.sub("", extra).splitlines() + re.findall(r"(?m)^\s*(#.*)", after)
    ours = [line for line in lines if line.startswith("# " + PREFIX)]
    pairs += [(name, value) for name, _, value in (line[2:].partition(" ") for line in ours)]
    pairs += pack(EXTRA, "\n".join(line for line in lines if line not in ours).strip())
    return [(0, name, value) for name, value in pairs]
