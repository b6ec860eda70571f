"""Validating files."""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterable
from pathlib import Path

from hepmc_io.files.reading import iterate, read_runs
from qshower.errors import UsageError
from validation.checks.judging import ALPHA, against_other_law, judge
from validation.checks.samples import Collection
from validation.verdict import Verdict

AnyPath = str | os.PathLike[str]
#: Plots are made for this many samples, the largest.
MOST_PLOTTED = 6


def validate(
    files: AnyPath | Iterable[AnyPath], output: AnyPath | None = None, *, alpha: float = ALPHA, force: bool = False
) -> Verdict:
    """Test files against the law of their own settings, and write a report to the directory `output` if given."""
    paths = [os.fspath(path) for path in ([files] if isinstance(files, str | os.PathLike) else files)]
    check_alpha(alpha)
    runs = [read_runs(path) for path in paths]
    if not any(run.event_count for some in runs for run in some):
        raise UsageError("there are no events to validate")
    if output is not None:
        from validation.report.page import check_directory

        check_directory(Path(output), force=force)
    collection = Collection()
    for path, some in zip(paths, runs, strict=True):
        # Two runs of a merged file can be equal, so it is the objects that tell them apart.
        for number, (_, group) in enumerate(itertools.groupby(iterate(path, some), lambda pair: id(pair[0])), 1):
            run, first = next(group)
            batches = itertools.chain([first], (batch for _, batch in group))
            collection.add(path if len(some) == 1 else f"{path}, run {number}", run, batches)
    verdict = judge(collection, alpha)
    for sample, entry in zip(collection.samples, verdict.samples[:MOST_PLOTTED], strict=False):
        entry["other_law"] = against_other_law(sample)
    if output is not None:
        from validation.report.sections import write_report

        write_report(collection, verdict, Path(output), MOST_PLOTTED)
    return verdict


def check_alpha(alpha: float) -> None:
    if not 0 < alpha < 1:
        raise UsageError(f"alpha is a probability, and must be between 0 and 1, not {alpha}")
