"""The <init> block: the beams, the cross section, and what the weights mean."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import TYPE_CHECKING

from hepmc_io.lhe.weights import number
from hepmc_io.lhe.xml_text import attributes_in
from hepmc_io.record.cross_sections import UNKNOWN, WeightSums
from hepmc_io.run import Run
from hepmc_io.streams.encodings import fortran_exponents

if TYPE_CHECKING:
    from pylhe import LHEInitInfo, LHEProcInfo

#: IDWTUP, without its sign. Under the first, readers take the cross section from <init> and all weights for ±1.
#: Under the second and the third they take the mean weight: of all events, or of each process in turn.
UNWEIGHTED, WEIGHTED, WEIGHTED_APART = 3, 4, 1
#: How closely weights must agree to count as equal, after the rounding in a file.
ALIKE = 1e-6


@dataclass(frozen=True)
class Init:
    info: LHEInitInfo
    processes: list[LHEProcInfo]
    #: Comments and further elements.
    rest: str

    @classmethod
    def parse(cls, text: str) -> Init:
        """Raises an IndexError, a ValueError or an OverflowError for a garbled block."""
        from pylhe import LHEInitInfo, LHEProcInfo

        lines = [line for line in text.splitlines() if line.strip()]
        numeric = [i for i, line in enumerate(lines) if line.lstrip()[0] in "+-.0123456789"]
        info = LHEInitInfo.fromstring(fortran_exponents(lines[numeric[0]]))
        used = [numeric[i] for i in range(1 + max(info.numProcesses, 1))]
        processes = [LHEProcInfo.fromstring(fortran_exponents(lines[i])) for i in used[1:]]
        for value in info.energyA, info.energyB, *(process.xSection for process in processes):
            number(str(value))
        return cls(info, processes, "\n".join(line for i, line in enumerate(lines) if i not in used))

    def __str__(self) -> str:
        rows = astuple(self.info), *map(astuple, self.processes)
        lines = [" ".join(repr(value) for value in row if value is not None) for row in rows]
        return "\n".join([*lines, self.rest]).rstrip()

    @property
    def beams(self) -> list[tuple[int, float]]:
        return [(self.info.beamA, self.info.energyA), (self.info.beamB, self.info.energyB)]

    @property
    def strategy(self) -> int:
        return abs(self.info.weightingStrategy)

    @property
    def cross_section(self) -> tuple[float, float] | None:
        """The block's own, unless it has only what generators write for want of one: -1, 0, or Sherpa's 1 ± 1."""
        pairs = [(process.xSection, process.error) for process in self.processes]
        if not any(size == UNKNOWN for size, _ in pairs) and any(p[0] and p != (1, 1) for p in pairs):
            return pairs[0] if len(pairs) == 1 else (sum(p[0] for p in pairs), math.hypot(*(p[1] for p in pairs)))
        given = attributes_in("".join(re.findall(r"<xsecinfo(\s[^>]*)", self.rest)[:1]))
        try:
            return (total, number(given.get("xsecerr", "0"))) if (total := number(given["totxsec"])) > 0 else None
        except (KeyError, ValueError):
            return None

    def with_cross_sections(self, pairs: Sequence[tuple[float, float]]) -> Init:
        changed = (
            replace(p, xSection=size, error=error) for p, (size, error) in zip(self.processes, pairs, strict=True)
        )
        return replace(self, processes=list(changed))


def with_init(run: Run, beams: Sequence[tuple[int, float]], sums: WeightSums | None) -> Run:
    """The run with an <init> block, for events that did not come with one, from which a reader gets its cross section.

    `sums` is None where all weights are 1.
    """
    strategy, largest, factor = UNWEIGHTED, 1.0, 1.0
    if sums and sums.processes:
        # With weights of both signs, Pythia would multiply the cross section of <init> by their mean sign.
        is_even = sums.greatest - sums.least <= ALIKE * sums.greatest and run.cross_section > 0
        strategy, mean = UNWEIGHTED if is_even else -WEIGHTED, sums.mean()[0]
        if not is_even and min(mean, run.cross_section) > 0 and abs(run.cross_section / mean - 1) > ALIKE:
            factor = run.cross_section / mean
        largest = factor * sums.greatest
    (first, first_energy), (second, second_energy) = beams
    text = (
        f"{first} {second} {first_energy!r} {second_energy!r} 0 0 0 0 {strategy} 1\n"
        f"{float(run.cross_section)!r} {float(run.cross_section_error)!r} {largest!r} 1"
    )
    return replace(run, lhe_init=text, lhe_weight_factor=factor)


def rescaling_caution(run: Run) -> list[str]:
    return [
        f"the LHE output has every weight multiplied by {run.lhe_weight_factor:.6g}, because its readers take the mean "
        "of unequal weights for the cross section"
    ] * (run.lhe_weight_factor != 1)
