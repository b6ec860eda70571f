"""Reading HepMC3 and HepMC2 text with pyhepmc, and noticing what it lets pass."""

from __future__ import annotations

import io
import re
from dataclasses import replace

import numpy as np
import pyhepmc
from pyhepmc.io import ReaderAscii, ReaderAsciiHepMC2, pyiostream

from hepmc_io.hepmc.genevent import hard_events, quietly, weight_order
from hepmc_io.record.events import HardEvents, Status
from hepmc_io.record.stated import Stated, stated_in
from hepmc_io.run import Run
from hepmc_io.text.attributes import PREFIX
from hepmc_io.text.blocks import HEPMC3, Block, Syntax


def unescaped(text: str) -> str:
    return re.sub(r"\\(.)", lambda match: "\n" if match[1] == "|" else match[1], text)


class HepMCParser:
    """Turns blocks of one file's events into columns."""

    def __init__(self, syntax: Syntax, header: str, first: Block) -> None:
        self.version3 = syntax is HEPMC3
        self.opening = "".join(f"{line}\n" for line in [syntax.signature, *re.findall(r"(?m)^W .*", header)])
        self.closing = syntax.file_end + "\n"
        tools = [[*unescaped(line).split("\n", 2), "", ""][:3] for line in re.findall(r"(?m)^T (.*)", header)]
        attributes = [[name, unescaped(value)] for name, value in re.findall(r"(?m)^A (\S+) (.+)", header)]
        foreign = [attribute for attribute in attributes if not attribute[0].startswith(PREFIX)]
        # NaN stands for a cross section that the file does not give.
        self.run = Run(cross_section=np.nan, input_tools=tools, input_attributes=foreign)
        self.order = [0]
        #: The codes and energies of the first event's beams.
        self.beams: list[tuple[int, float]] = []
        self.stated: dict[int, Stated] = {}
        if first.texts:
            names, self.order = weight_order(self._read(first)[0])
            events = self.parse(first, details=True)
            self.stated = stated_in(events.record)
            beams = events.record.status == Status.BEAM
            self.beams = list(
                zip(events.record.pdg[beams].tolist(), events.record.momentum[beams, 3].tolist(), strict=True)
            )
            self.run = replace(self.run, weight_names=names)
            if found := events.cross_section:
                self.run = replace(self.run, cross_section=found[0], cross_section_error=found[1])

    def parse(self, block: Block, *, details: bool) -> HardEvents:
        """Events keep the numbers that the file gives them. pyhepmc reads the `details` in any case."""
        events = self._read(block)
        for i, event in enumerate(events):
            if max(len(event.weights), 1) != len(self.order):
                block.fail(i, f"it has {len(event.weights)} weights, and the first event has {len(self.order)}")
        hard = hard_events(events, self.order)
        if not np.isfinite(hard.weights).all():
            block.fail(int(np.argmin(np.isfinite(hard.weights).all(axis=1))), "a weight is not a finite number")
        return hard

    def _read(self, block: Block) -> list[pyhepmc.GenEvent]:
        self._check(block)
        listing = "".join([self.opening, *block.texts, self.closing])
        if not self.version3:
            # HepMC3 ignores the indices of HepMC2's colour tags, and would take a lone anticolour for a colour.
            listing = re.sub(r"(\nP(?: +\S+){11}) +1 +2 ", r"\1 2 1 0 2 ", listing)
        text = io.BytesIO(listing.encode())
        events = []
        with quietly():
            stream = pyiostream(text)
            reader = (ReaderAscii if self.version3 else ReaderAsciiHepMC2)(stream)
            reader.options = {"particle_flows_are_separated": "on"}
            for i in range(len(block.texts)):
                try:
                    event = reader.read()
                except (RuntimeError, ValueError, IndexError) as error:
                    block.fail(i, f"HepMC cannot read it: {error}")
                if event is None:
                    block.fail(i, "its particles and vertices do not agree with its first line, or with each other")
                events.append(event)
        return events

    def _check(self, block: Block) -> None:
        """HepMC reads a garbled number as zero, and follows references to particles that are not there."""
        lines, counts = [], []
        for i, text in enumerate(block.texts):
            particles = re.findall(r"\nP (.*)", text)
            counts.append(len(particles))
            if self.version3:
                lines += particles
                if not re.match(rf"E +-?\d+ +\d+ +{len(particles)}\s", text):
                    block.fail(i, f"its first line does not announce the {len(particles)} particles that it has")
                entering = ",".join(re.findall(r"\nV [^\[\n]*\[([^\]\n]+)", text))
                if entering and not all(
                    n.strip().isdecimal() and 0 < int(n) <= len(particles) for n in entering.split(",")
                ):
                    block.fail(i, "a vertex lists a particle that is not in the event")
            else:
                lines += [" ".join(line.split()[:11]) for line in particles]
                announced = re.findall(r"\nV(?: +\S+){6} +(\d{1,9}) +(\d{1,9})", text)
                if sum(int(orphans) + int(outgoing) for orphans, outgoing in announced) != len(particles):
                    block.fail(i, f"its vertices do not announce the {len(particles)} particles that it has")
            for line in re.findall(r"\nW (.*)", text):
                if not re.fullmatch(r"[-+.\deE\s]*", line):
                    block.fail(i, "a weight is not a finite number")
        block.table(lines, counts, 9 if self.version3 else 11, "a particle's line")
