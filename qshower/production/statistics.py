"""The table that is printed when a run ends."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hepmc_io.record.events import EventBatch
from hepmc_io.run import Run
from qshower.model.properties import name_of
from qshower.settings import Settings
from qshower.shower.tally import Tally


class HandedOut:
    """Events are made a batch at a time, but a loop's statistics are of those that it has been given."""

    def __init__(self) -> None:
        self.made = Tally()
        #: The totals before the newest batch, that batch, and how many of its events are out.
        self._earlier, self._count = Tally(), 0
        self._batch: EventBatch | None = None

    def each(self, batch: EventBatch, tally: Tally) -> Iterator[int]:
        """The batch's indices, each counted as it is taken."""
        self._earlier, self._batch, self._count = replace(self.made), batch, 0
        self.made.add(tally)
        return map(self._take, range(len(batch)))

    def _take(self, index: int) -> int:
        self._count = index + 1
        return index

    def tally(self) -> Tally:
        """Retries are not known event by event, and stay those of all that was made."""
        if self._batch is None or self._count == len(self._batch):
            return self.made
        out, earlier = self._batch.take(np.arange(self._count)), self._earlier
        return replace(
            self.made,
            events=earlier.events + len(out),
            emissions=earlier.emissions + len(out.emissions.z),
            particles=earlier.particles + len(out.particles.pdg),
            unshowered=earlier.unshowered + int(np.count_nonzero(out.initial.counts == 0)),
            sums=earlier.sums + out.weights.sum(axis=0),
            squares=earlier.squares + (out.weights**2).sum(axis=0),
        )


def decay_facts(run: Run) -> list[str]:
    return [f"{name_of(int(code))} with c tau = {ctau:g} mm" for code, ctau in run.decays]


def statistics(run: Run, tally: Tally, seconds: float, *, made: int | None = None) -> str:
    """The closing table. `made` counts also the events that are ready, but that a loop has not yet taken."""
    made = tally.events if made is None else made
    among = f", among the {made} made ahead" if made > tally.events else ""
    variations = len(Settings(run.card)["Weights:variations"])
    events = max(tally.events, 1)
    rows = [
        ("events", f"{tally.events}"),
        ("time", f"{seconds:.1f} s, {made / max(seconds, 1e-9):.0f} events/s"),
        ("seed", f"{run.seed}"),
        ("branchings per event", f"{tally.emissions / events:.4f}"),
        (
            "particles per event, before decays" if run.decays else "final particles per event",
            f"{tally.particles / events:.4f}",
        ),
        ("sum of weights", f"{tally.sums[0]:.10g}"),
        ("cross section", "unknown to the input" if run.cross_section == -1 else f"{run.cross_section:.6g} pb"),
        ("retried (masses did not fit)", f"{tally.retried}{among * bool(tally.retried)}"),
        ("dropped (never fitted)", f"{tally.dropped}{among * bool(tally.dropped)}"),
    ]
    if run.decays:
        rows.append(("decayed", ", ".join(decay_facts(run))))
    if run.input_name or tally.unshowered:
        rows.append(("passed through unshowered", f"{tally.unshowered}"))
    if tally.stranded:
        rows.append(("particles with no recoil partner", f"{tally.stranded}, left unshowered{among}"))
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
