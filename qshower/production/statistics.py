"""The table that is printed when a run ends."""

from __future__ import annotations

import math

from hepmc_io.run import Run
from qshower.shower.tally import Tally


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
