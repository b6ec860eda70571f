"""The masses and widths in a Les Houches header."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Iterator

from hepmc_io.lhe.weights import number
from hepmc_io.lhe.xml_text import extended
from hepmc_io.record.stated import Stated
from hepmc_io.run import Run

#: ħc in GeV mm.
_HBAR_C = 1.973269804e-13
#: Pythia knows the masses and lifetimes of quarks, leptons and gauge bosons better than we do.
_STANDARD = range(1, 25)

_MASS_BLOCK = re.compile(r"(?im)(?:^|(?<=>))[ \t]*block[ \t]+mass\b.*\n((?:[ \t]*(?:[-+\d#].*)?\n)*(?:[ \t]*\d.*)?)")
_MASS = re.compile(r"(?m)^[ \t]*[-+]?(\d+)[ \t]+([^\s#<]+)")
_WIDTH = re.compile(r"(?im)(?:^|(?<=>))[ \t]*decay[ \t]+[-+]?(\d+)[ \t]+([^\s#<]+)")


def _entries(matches: Iterator[re.Match[str]]) -> dict[int, float]:
    found = {}
    for match in matches:
        # A width may be the word "auto". A Majorana particle's mass may have a sign.
        with contextlib.suppress(ValueError):
            found[int(match[1])] = abs(number(match[2]))
    return found


def stated_by(header: str) -> dict[int, Stated]:
    masses = _entries(_MASS.finditer("\n".join(_MASS_BLOCK.findall(header))))
    ctaus = {code: _HBAR_C / width for code, width in _entries(_WIDTH.finditer(header)).items() if width}
    return {code: Stated(masses.get(code), ctaus.get(code)) for code in masses.keys() | ctaus.keys()}


def with_shower_particles(header: str, run: Run) -> str:
    """The header with the masses that the run used, and a width for each of its particles that had none.

    That is zero, which tells Pythia to leave the particle alone, unless the run has decayed it itself.
    """
    masses = {abs(int(code)): float(mass) for code, mass in run.shower_particles if abs(code) not in _STANDARD}
    if not masses:
        return header
    # Pythia reads nothing that stands in a comment or outside <slha>.
    visible = re.sub(r"(?s)<!--.*?-->", lambda comment: " " * len(comment[0]), header)
    element = re.search(r"(?is)(<slha\b[^>]*>)(.*?)</slha\s*>", visible)
    begin, end = element.span(2) if element else (0, 0)
    text, ctaus = header[begin:end], {abs(int(code)): ctau for code, ctau in run.decays}

    def corrected(entry: re.Match[str]) -> str:
        mass, given = missing.pop(int(entry[1]), None), _entries(iter([entry])).get(int(entry[1]), math.nan)
        is_right = mass is None or math.isclose(mass, given, rel_tol=1e-6)
        return entry[0] if is_right else f"{entry[0][: entry.start(2) - entry.start()]}{mass!r}"

    missing, block = dict(masses), _MASS_BLOCK.search(text)
    entries = _MASS.sub(corrected, block[1]) if block else ""
    entries = "".join(f" {code} {mass!r}\n" for code, mass in missing.items()) + entries
    if block:
        text = text[: block.start(1)] + entries + text[block.end(1) :]
    has_width = {int(code) for code, _ in _WIDTH.findall(text)}
    widths = {code: _HBAR_C / ctaus[code] if ctaus.get(code) else 0.0 for code in masses if code not in has_width}
    addition = ("" if block else f"BLOCK MASS\n{entries}") + "".join(f"DECAY {c} {w!r}\n" for c, w in widths.items())
    if not element:
        return f"{extended('', 'slha', addition)}{header}"
    text += "\n" * (not text.endswith("\n")) + addition
    before, whole, after = header[: element.start()], f"<slha>{text}</slha>", header[element.end() :]
    # Pythia stops looking for <slha> at the first tag that begins with "init", which <initrwgt> does.
    return f"{whole}\n{before}{after.removeprefix(chr(10))}" if "<init" in before else before + whole + after
