"""Opening a file of hard events, whatever its format."""

from __future__ import annotations

from hepmc_io.hepmc.parser import HepMCParser
from hepmc_io.lhe.parser import LHEParser
from hepmc_io.text.blocks import LHE, EventText

#: Both have `run`, `beams` and `parse`, and can be sent to another process.
Parser = LHEParser | HepMCParser


def parser_for(text: EventText) -> Parser:
    if text.syntax is LHE:
        return LHEParser(text.header, text.peek())
    return HepMCParser(text.syntax, text.header, text.peek())
