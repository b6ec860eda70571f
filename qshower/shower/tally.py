"""A run's running totals, and the statistics that are printed from them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hepmc_io.run import Run
from qshower.engines import Usage

#: Retries bias the sample, so a run may have no more than this share of them.
MAX_RETRIED = 0.01


@dataclass
class Tally:
    events: int = 0
    retried: int = 0
    dropped: int = 0
    unshowered: int = 0
    #: Particles that have a shower's code but nothing to recoil against.
    stranded: int = 0
    emissions: int = 0
    particles: int = 0
    #: Σw and Σw² for each weight.
    sums: np.ndarray = field(default_factory=lambda: np.zeros(1))
    squares: np.ndarray = field(default_factory=lambda: np.zeros(1))
    #: The final-state codes of events in which nothing showered.
    codes: set[int] = field(default_factory=set)
    #: The least energy that an event had for masses that did not fit.
    tightest: float = math.inf
    #: The input's latest estimate and its error, where events carry one.
    cross_section: tuple[float, float] | None = None
    usage: Usage = field(default_factory=Usage)

    def add(self, other: Tally) -> None:
        for name in (
            "events",
            "retried",
            "dropped",
            "unshowered",
            "stranded",
            "emissions",
            "particles",
            "sums",
            "squares",
            "usage",
        ):
            setattr(self, name, getattr(self, name) + getattr(other, name))
        self.codes |= other.codes
        self.tightest = min(self.tightest, other.tightest)
        self.cross_section = other.cross_section or self.cross_section

    def too_many_retries(self, *, final: bool) -> bool:
        """Before the end, only an excess that chance cannot explain counts."""
        allowed = MAX_RETRIED * (self.events + self.dropped)
        return self.retried > (allowed if final else allowed + 5 * math.sqrt(allowed) + 5)

    def summarise(self, run: Run, *, complete: bool) -> Run:
        cross_section, error = self.cross_section or (run.cross_section, run.cross_section_error)
        return replace(
            run,
            cross_section=cross_section,
            cross_section_error=error,
            event_count=self.events,
            sum_weights=float(self.sums[0]),
            retried=self.retried,
            dropped=self.dropped,
            unshowered=self.unshowered,
            complete=complete,
            device=self.usage.device,
            job_ids=list(self.usage.job_ids),
            shots=self.usage.shots,
            impossible_shots=self.usage.impossible_shots,
        )


def statistics(run: Run, tally: Tally, variations: int, seconds: float) -> str:
    """The closing table. The last `variations` weights are our own."""
    events = max(tally.events, 1)
    rows = [
        ("events", f"{tally.events}"),
        ("time", f"{seconds:.1f} s, {tally.events / max(seconds, 1e-9):.0f} events/s"),
        ("seed", f"{run.seed}"),
        ("branchings per event", f"{tally.emissions / events:.4f}"),
        ("final particles per event", f"{tally.particles / events:.4f}"),
        ("sum of weights", f"{tally.sums[0]:.10g}"),
        ("cross section", "unknown to the input" if run.cross_section == -1 else f"{run.cross_section:.6g} pb"),
        ("retried (masses did not fit)", f"{tally.retried}"),
        ("dropped (never fitted)", f"{tally.dropped}"),
    ]
    if run.input_name or tally.unshowered:
        rows.append(("passed through unshowered", f"{tally.unshowered}"))
    if tally.stranded:
        rows.append(("particles with no recoil partner", f"{tally.stranded}, left unshowered"))
    if run.device:
        rows.append(("device", f"{run.device}, {len(run.job_ids)} jobs, {run.shots} shots"))
        rows.append(
            ("impossible shots, replaced", f"{run.impossible_shots} ({run.impossible_shots / max(run.shots, 1):.2%})")
        )
    for i in range(len(run.weight_names) - variations, len(run.weight_names)) if tally.events else []:
        effective = tally.sums[i] ** 2 / tally.squares[i] if tally.squares[i] else 0
        mean = tally.sums[i] / tally.sums[0] if tally.sums[0] else math.nan
        rows.append(
            (f"variation {run.weight_names[i]}", f"mean ratio {mean:.4f}, effective sample size {effective:.0f}")
        )
    width = max(len(name) for name, _ in rows)
    return "Statistics\n" + "".join(f"  {name:<{width}}  {value}\n" for name, value in rows)
