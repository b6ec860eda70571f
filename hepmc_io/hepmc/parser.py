"""Reading HepMC3 and HepMC2 text with pyhepmc, and noticing what it lets pass."""

from __future__ import annotations

import contextlib
import io
import operator
import re
from dataclasses import dataclass, replace

import numpy as np
from pyhepmc.io import ReaderAscii, ReaderAsciiHepMC2, pyiostream

from hepmc_io.hepmc import version2
from hepmc_io.hepmc.columns import Unpacked, record_of
from hepmc_io.hepmc.genevent import quietly
from hepmc_io.hepmc.weights import Weights, ordered_cross_sections
from hepmc_io.record.columns import Jagged, offsets_of
from hepmc_io.record.cross_sections import WeightSums
from hepmc_io.record.events import (
    CROSS_SECTION,
    PREFIX,
    HardEvents,
    Status,
    attribute_column,
    cross_sections_in,
)
from hepmc_io.record.graph import beam_energies
from hepmc_io.record.stated import stated_in
from hepmc_io.run import Run
from hepmc_io.streams.compression import STREAM_ERRORS
from hepmc_io.text.attributes import has_card
from hepmc_io.text.blocks import HEPMC3, Block, Syntax, tail_of
from hepmc_io.text.parser import Parser

_POSITION = r"(?: @(?: [-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?){4})?"
_LINES = (
    rf"E -?\d+ \d+ \d+{_POSITION}",
    rf"V -[1-9]\d{{0,8}} -?\d{{1,9}} \[[\d, ]*\]{_POSITION}",
    r"P \d+ -?\d{1,9} -?\d{1,10} .* -?\d{1,9}",
    r"A -?\d{1,9} \S.*",
    r"U [GM]EV [MC]M",
)
#: A line of HepMC3 that is not one of these, and that its reader would not pass over.
_GARBLED = re.compile(rf"\n(?=[EVPAU]|[ \t]+[EVP] )(?!(?:{'|'.join(_LINES)}) ?\n)(.*)")


def unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "|" else match[1], text)


class HepMCParser(Parser):
    def __init__(self, syntax: Syntax, header: str, sample: Block, regular: str = "") -> None:
        super().__init__(regular)
        self.syntax, self.version3 = syntax, syntax == HEPMC3
        #: False for qshower's HepMC2 files of format version 1, in which all of them are its own.
        self.has_vertex_weights = True
        tools = [[*unescaped(line).split("\n", 2), "", ""][:3] for line in re.findall(r"(?m)^T (.*)", header)]
        attributes = [[name, unescaped(value)] for name, value in re.findall(r"(?m)^A (\S+) (.+)", header)]
        foreign = [attribute for attribute in attributes if not attribute[0].startswith(PREFIX)]
        self._given, self._count = self._declared(header, sample)
        self.weights = weights = Weights.named(self._given, self._count)
        self.run = Run(
            cross_section=np.nan,
            weight_names=weights.names,
            input_tools=tools,
            input_attributes=foreign,
            input_format=syntax.name,
            input_nominal_name=weights.nominal,
        )
        self.cautions += [weights.caution] * bool(weights.caution)
        self.is_showered = has_card(header)
        if not sample.texts:
            return
        events = self._sampled(sample)
        self.stated, self.beams = stated_in(events.record), beam_energies(events.record)
        final = self._final_cross_sections()
        if known := final or events.cross_sections:
            (size, error), *others = known
            self.run = replace(self.run, cross_section=size, cross_section_error=error)
            self.run = replace(self.run, weight_cross_sections=others if final else [])
        self.is_final = bool(final)

    def _declared(self, header: str, sample: Block) -> tuple[list[str], int]:
        """The names of the weights, and their number in the first event."""
        values = self._weights_of(sample, 0) if sample.texts else []
        if not self.version3:
            return version2.names_in(sample.texts[0]) if sample.texts else [], max(len(values), 1)
        line = unescaped("".join(re.findall(r"(?m)^W (.*)", header)[-1:]))
        # pyhepmc would split a name at its spaces.
        names = line.split("\n") if values and len(line.split("\n")) == len(values) and line else line.split()
        if names and values and len(names) != len(values):
            sample.fail(0, f"it has {len(values)} weights, and the header names {len(names)}")
        return [name.strip() for name in names], max(len(values or names), 1)

    def _final_cross_sections(self) -> list[list[float]]:
        """Those of the last event that has any, if the file can be read ahead to its end."""
        lead = f"\nA 0 {CROSS_SECTION} " if self.version3 else "\nC "
        with contextlib.suppress(*STREAM_ERRORS, ValueError):
            tail = tail_of(self.regular, lead) if self.regular else ""
            if has_card(tail) and not self.version3:
                self.has_vertex_weights, self.is_showered = False, True
            if tail.startswith(lead) and self.syntax.file_end in tail:
                value = tail[len(lead) :].partition("\n")[0]
                return cross_sections_in(ordered_cross_sections(value, self.weights.order))
        return []

    def _weights_of(self, block: Block, i: int) -> list[float]:
        try:
            if self.version3:
                line = re.search(r"\nW[ \t](.*)", block.texts[i])
                values = [float(word) for word in line[1].split()] if line else []
            else:
                values = version2.weights_in(block.texts[i])
        except (ValueError, IndexError):
            values = [np.nan]
        if not all(abs(value) < np.inf for value in values):
            block.fail(i, "a weight is not a finite number")
        return values

    def _weight_table(self, block: Block) -> np.ndarray:
        rows = []
        for i, text in enumerate(block.texts):
            values = self._weights_of(block, i) or [1.0] * self._count
            if len(values) != self._count:
                block.fail(i, f"it has {len(values)} weights, and the first event has {self._count}")
            # Each event of HepMC2 names its own weights.
            if not self.version3 and self._given and (names := version2.names_in(text)) not in ([], self._given):
                if sorted(names) != sorted(self._given) or len(names) != self._count:
                    block.fail(i, "it does not have the same weights as the first event")
                values = [values[names.index(name)] for name in self._given]
            rows.append(values)
        return np.array(rows)[:, self.weights.order]

    def weigh(self, block: Block) -> WeightSums:
        return WeightSums.of(self._weight_table(block)[:, 0])

    def parse(self, block: Block, *, details: bool) -> HardEvents:
        """Events keep the numbers that the file gives them. pyhepmc reads the `details` in any case."""
        weights = self._weight_table(block)
        block = replace(block, texts=[_tidied(text) for text in block.texts])
        table = self.particle_table(block)
        if self.version3:
            texts = [
                _checked(block, i, *pair)
                for i, pair in enumerate(zip(table.by_event(0), table.by_event(1), strict=True))
            ]
            return self._read(block, texts, weights)
        opened = []
        for i, text in enumerate(block.texts):
            try:
                opened.append(version2.Opened.of(text, with_weights=self.has_vertex_weights))
            except (ValueError, IndexError):
                block.fail(i, "one of its lines lacks a number, or has a garbled one")
        hard = self._read(block, [event.text for event in opened], weights)
        record, attributes = hard.record, []
        assert hard.attributes is not None and record.origin is not None
        for i, (event, statuses) in enumerate(zip(opened, table.by_event(7), strict=True)):
            rows = record.rows(i)
            if statuses.count(Status.FINAL) != np.count_nonzero(record.status[rows] == Status.FINAL):
                block.fail(i, "some of its final particles are not joined to the rest")
            attributes.append(event.restore(hard.attributes[i], record.origin[rows, 4], record.start[rows]))
        return replace(hard, attributes=attribute_column(attributes))

    def _read(self, block: Block, texts: list[str], weights: np.ndarray) -> HardEvents:
        listing = "".join([self.syntax.signature, "\n", *texts, self.syntax.file_end, "\n"])
        events = []
        with quietly():
            stream = pyiostream(io.BytesIO(listing.encode()))
            reader = (ReaderAscii if self.version3 else ReaderAsciiHepMC2)(stream)
            reader.options = {"particle_flows_are_separated": "on"}
            for i in range(len(texts)):
                try:
                    if (event := reader.read()) is not None:
                        events.append(Unpacked.of(event, self.weights.order))
                except (RuntimeError, ValueError, IndexError, OverflowError) as error:
                    block.fail(i, f"HepMC cannot read it: {error}")
                if event is None:
                    block.fail(i, "its particles and vertices do not agree with its first line, or with each other")
        number = np.array([int(text.split(None, 2)[1]) for text in texts], np.int64)
        return HardEvents(number, weights, record_of(events), attribute_column([event.attributes for event in events]))

    def particle_table(self, block: Block) -> Table:
        """The numbers of the P lines. HepMC reads a garbled one as zero, and lets lines be missing."""
        lines, counts = [], []
        for i, text in enumerate(block.texts):
            particles = re.findall(r"\nP (.*)", text)
            counts.append(len(particles))
            if self.version3:
                lines += particles
                if not re.match(rf"E -?\d{{1,18}} \d+ {len(particles)}\s", text):
                    block.fail(i, f"its first line does not announce the {len(particles)} particles that it has")
            else:
                if not re.match(r"E -?\d{1,18} ", text):
                    block.fail(i, "its first line should begin with its number")
                lines += [" ".join(line.split()[:11]) for line in particles]
                announced = re.findall(r"\nV(?: \S+){6} (\d{1,9}) (\d{1,9})", text)
                if sum(int(orphans) + int(outgoing) for orphans, outgoing in announced) != len(particles):
                    block.fail(i, f"its vertices do not announce the {len(particles)} particles that it has")
            if "\nU" in text and not re.search(r"\nU [GM]EV [MC]M\s", text):
                block.fail(i, "its units should be GEV or MEV, and MM or CM")
        numbers = block.table(lines, counts, 9 if self.version3 else 11, "a particle's line")
        return Table(offsets_of(counts), numbers)


@dataclass(frozen=True, eq=False)
class Table(Jagged):
    numbers: np.ndarray

    def by_event(self, column: int) -> list[list[float]]:
        values = self.numbers[:, column].tolist()
        return [values[self.rows(i)] for i in range(len(self))]


def _tidied(text: str) -> str:
    """HepMC takes two spaces for a field between them, and prints a line of its own kind that it does not know."""
    if "  " in text or "\t" in text:
        text = re.sub(r"(?m)^[EVPUCWHF][ \t].*", lambda line: " ".join(line[0].split()), text)
    return re.sub(r"\nHepMC.*", "", text) if "\nHepMC" in text else text


def _checked(block: Block, i: int, ids: list[float], mothers: list[float]) -> str:
    """A HepMC3 event that pyhepmc cannot fail on, since it would then print on standard output, where events may go.

    Its first line gets the number of vertices that follow: HepMC3 itself counts some that it does not write.
    """
    text = block.texts[i]
    if garbled := _GARBLED.search("\n" + text):
        block.fail(i, f"this line is garbled: {garbled[1][:200]!r}")
    if ids != list(range(1, len(ids) + 1)):
        block.fail(i, "its particles are not numbered 1, 2, 3 and so on")
    lines = re.findall(r"\nV (\S+) \S+ \[(.*)\]", text)
    entering = [int(word) for _, listed in lines for word in listed.replace(",", " ").split()]
    if max(entering, default=0) > len(ids):
        block.fail(i, "a vertex lists a particle that is not in the event")
    named = {0, *(int(number) for number, _ in lines)}
    if len(named) <= len(lines) or len(set(entering)) < len(entering):
        block.fail(i, "a vertex comes twice, or a particle enters two")
    if not all(0 < mother <= len(ids) for mother in set(mothers) - named):
        block.fail(i, "a particle comes from a vertex or a particle that is not in the event")
    count = len(lines) + len((set(mothers) - named).difference(entering))
    if any(map(operator.ge, mothers, ids)):
        text = _with_every_vertex(text, lines, [int(mother) for mother in mothers], count)
    # The weights have been read, and an attribute without a value says nothing.
    text = re.sub(r"\n(?:[WT].*|A \S+ \S+ ?(?=\n))", "", text)
    return re.sub(r"(E \S+) \d+", rf"\1 {count}", text, count=1)


def _with_every_vertex(text: str, lines: list[tuple[str, str]], mothers: list[int], count: int) -> str:
    """The event with a line for each vertex that went by its parent's id, which pyhepmc needs if that comes later."""
    ends = {int(word): int(number) for number, listed in lines for word in listed.replace(",", " ").split()}
    named = {int(number) for number, _ in lines}
    free = (number for number in range(-1, -2 * count - 1, -1) if number not in named)
    added = {mother: next(free) for mother in dict.fromkeys(mothers) if mother > 0 and mother not in ends}
    ends |= added
    text = re.sub(r"(\nP \d+) ([1-9]\d*)", lambda match: f"{match[1]} {ends[int(match[2])]}", text)
    return text + "".join(f"V {number} 0 [{mother}]\n" for mother, number in added.items())
