"""Reading Les Houches events.

pylhe reads the init block. The events' numbers are read a block at a time by NumPy, because pylhe lets a
missing particle line pass, stops at Fortran exponents, and cannot share a file among workers.
"""

from __future__ import annotations

import contextlib
import re
from dataclasses import replace

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.lhe import weights
from hepmc_io.lhe.init import WEIGHTED, WEIGHTED_APART, Init
from hepmc_io.lhe.pointers import line_attributes
from hepmc_io.lhe.record import FINAL, Beam, record_of
from hepmc_io.lhe.slha import stated_by
from hepmc_io.lhe.xml_text import attribute_text, attributes_in, well_formed
from hepmc_io.record.columns import Jagged, offsets_of
from hepmc_io.record.cross_sections import UNKNOWN, WeightSums
from hepmc_io.record.events import PDF, PREFIX, Attribute, HardEvents, Status, attribute_column
from hepmc_io.record.stated import completed_by, stated_in
from hepmc_io.run import NOMINAL, Run
from hepmc_io.streams.encodings import fortran_exponents
from hepmc_io.text.attributes import has_card, pack, protect
from hepmc_io.text.blocks import LHE, Block
from hepmc_io.text.parser import Parser

#: Attribute names for the XML attributes of <event>, and for its comments and further elements.
TAG_PREFIX = "lhe_"
EXTRA = "lheExtra"


class LHEParser(Parser):
    def __init__(self, header: str, sample: Block, regular: str = "") -> None:
        super().__init__(regular)
        blocks = list(re.finditer(r"<init(?:\s[^>]*)?>", header))
        try:
            init = Init.parse(re.split(r"</init\s*>", header[blocks[-1].end() :])[0])
        except (IndexError, ValueError, OverflowError):
            raise FileError(
                f"{sample.path}: the <init> block should have a line of 10 numbers, then one of 4 for each process"
            ) from None
        text = re.split(r"<LesHouchesEvents[^>]*>", header[: blocks[-1].start()], maxsplit=1)[-1]
        self.weights = weights.Weights(text + init.rest, sample)
        text, rest = weights.standardised(re.sub(r"</?header\b[^>]*>\n?", "", text), init.rest)
        self.beams, self.stated, self._strategy = init.beams, stated_by(text), init.strategy
        self._beams = [Beam(code, energy, 0.0) for code, energy in self.beams]
        incoming = {}
        if sample.texts:
            record = self._sampled(sample).record
            rows = record.status == Status.INCOMING
            incoming = dict(zip(record.pdg[rows].tolist(), np.maximum(record.mass[rows], 0).tolist(), strict=True))
            self.stated = completed_by(self.stated, stated_in(record))
        self._beams = [Beam.of(code, energy, incoming, self.stated) for code, energy in self.beams]
        init, (size, error) = self._cross_section(init, sample)
        self.run = Run(
            weight_names=[NOMINAL, *self.weights.names],
            cross_section=size,
            cross_section_error=error,
            lhe_header=well_formed(_with_generators_named(text)),
            lhe_init=well_formed(str(replace(init, rest=_with_generators_named(rest)))),
            input_format=LHE.name,
        )
        self.is_showered = has_card(text)
        if any("<eventgroup" in piece for piece in [header[blocks[-1].end() :], *sample.texts]):
            self.cautions.append("its <eventgroup> tags are not kept, so counter-events become events of their own")

    def _cross_section(self, init: Init, sample: Block) -> tuple[Init, tuple[float, float]]:
        """That of <init>. Where it has none, the weights may give one, which the block then takes."""
        is_mean = init.strategy in (WEIGHTED, WEIGHTED_APART)
        if given := init.cross_section:
            mean, error = self._sums.mean()
            if is_mean and len(sample.texts) > 1 and abs(mean - given[0]) > 5 * error + abs(given[0]) / 2:
                self.cautions.append(
                    f"<init> gives a cross section of {given[0]:.6g} pb, which the outputs take over, but with "
                    f"IDWTUP = {init.info.weightingStrategy} Pythia takes the mean weight, which is about {mean:.3g}"
                )
            return init.with_cross_sections([given]) if len(init.processes) == 1 else init, given
        # Sherpa counts the trials that each event took.
        if not sample.texts or not (is_mean or "trials" in attributes_in(sample.texts[0].partition(">")[0])):
            stated = sum(process.xSection for process in init.processes)
            return init, (stated, init.processes[0].error) if stated > 0 else (UNKNOWN, UNKNOWN)
        sums, self.is_final = self.weight_sums(), bool(self.regular)
        ids = [process.procId for process in init.processes]
        if self.is_final and len(ids) == 1:
            init = init.with_cross_sections([sums.mean()])
        elif self.is_final and set(ids) >= sums.processes.keys():
            init = init.with_cross_sections([sums.share(process) for process in ids])
        return init, sums.mean()

    def weigh(self, block: Block) -> WeightSums:
        heads, trials = [], []
        for i, text in enumerate(block.texts):
            tag, _, body = text.partition(">")
            first = re.match(r"\s*(\d.*)", body)
            heads.append(first[1] if first else _sections(block, i, body.partition("</event")[0])[0])
            given = attributes_in(tag).get("trials", "") if "trials" in tag else ""
            trials.append(float(given) if re.fullmatch(r"\s*\d+\.?\d*([eE]\+?\d\d?)?\s*", given) else 1.0)
        info = _table(block, heads, [1] * len(heads), 6, "the first line")
        sums = WeightSums.of(info[:, 2], info[:, 1], np.array(trials))
        return replace(sums, separate=self._strategy == WEIGHTED_APART and all(count == 1 for count in trials))

    def parse(self, block: Block, *, details: bool) -> HardEvents:
        heads, rows, counts, named, extras = [], [], [], [], []
        for i, text in enumerate(block.texts):
            body, closed, after = text[text.find(">") + 1 :].partition("</event")
            if not closed or "</event>" in after:
                block.fail(i, "its <event> and </event> do not pair up")
            head, particles, extra = _sections(block, i, body)
            heads.append(head)
            rows += particles
            counts.append(len(particles))
            if self.weights.names or "<w" in extra:
                named.append(self.weights.values(block, i, extra))
            extras.append((extra, after))
        info = _table(block, heads, [1] * len(heads), 6, "the first line")
        table, lines = _table(block, rows, counts, 13, "a particle's line"), Jagged(offsets_of(counts))
        record = record_of(block, table, lines, self._beams)
        further = np.reshape(named, (len(heads), len(self.weights.names)))
        events = HardEvents(np.arange(len(heads)) + block.first, np.column_stack([info[:, 2], further]), record)
        if not details:
            return events
        attributes, is_final, beams = [], table[:, 1] == FINAL, (record.counts - lines.counts).tolist()
        for i, (text, head, (extra, after)) in enumerate(zip(block.texts, info.tolist(), extras, strict=True)):
            found, rest = _attributes(text, head, extra, after)
            attributes.append(found + line_attributes(rest, is_final[lines.rows(i)], beams[i]))
        return replace(events, attributes=attribute_column(attributes))


def _with_generators_named(text: str) -> str:
    """LHE 3.0 wants a name and a version on each <generator>, which 2.0 did not."""

    def named(match: re.Match[str]) -> str:
        given = attributes_in(match[1])
        wanted = {"name": match[2].strip(), "version": ""}
        return match[0] if given.keys() >= wanted.keys() else f"<generator{attribute_text(wanted | given)}>{match[2]}"

    return re.sub(r"<generator((?:\s[^>]*)?)(?<!/)>([^<]*)", named, text)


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


def _attributes(text: str, info: list[float], extra: str, after: str) -> tuple[list[Attribute], str]:
    """An event's attributes, and the text of its comments and further elements, which is among them."""
    pairs = [("signal_process_id", str(int(info[1])))]
    pairs += zip(("event_scale", "alphaQED", "alphaQCD"), map(repr, info[3:]), strict=True)
    for name, value in attributes_in(text[: text.find(">")]).items():
        pairs += pack(TAG_PREFIX + protect(name), value)
    # POWHEG puts a comment about an event after its closing tag.
    lines = weights.ELEMENTS.sub("", extra).splitlines() + re.findall(r"(?m)^\s*(#.*)", after)
    ours = [line for line in lines if line.startswith("# " + PREFIX)]
    pairs += [(name, value) for name, _, value in (line[2:].partition(" ") for line in ours)]
    rest = "\n".join(line for line in lines if not line.startswith("# " + PREFIX)).strip()
    if pdf := re.search(r"(?m)^\s*#pdf((?:[ \t]+\S+){7})", rest):
        with contextlib.suppress(ValueError):
            values = [weights.number(word) for word in pdf[1].split()]
            pairs.append((PDF, " ".join(map(repr, [*map(int, values[:2]), *values[2:], 0, 0]))))
    return [(0, name, value) for name, value in pairs + pack(EXTRA, rest)], rest
