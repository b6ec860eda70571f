"""Events in memory, to be spoilt and written as a file, and what validation then finds."""

import warnings

from hepmc_io.files.writing import Outputs
from hepmc_io.record.events import EventBatch
from qshower import QShowerWarning
from qshower.production.runner import Runner
from qshower.settings import Settings


def made(*, full=False, input=None, **keywords):
    settings = Settings()
    settings.update({"engine": "exact", "seed": 1} | keywords)
    # With an LHE output in view, the run gets its <init> block. Nothing is written here.
    outputs = ["unwritten.lhe"] * (full and len(settings["Process:initial"]) > 1)
    with (
        warnings.catch_warnings(action="ignore", category=QShowerWarning),
        Runner(settings, outputs, input=input) as runner,
    ):
        batch = EventBatch.concatenate(list(runner.batches(full=full)))
        return runner.tally.summarise(runner.job.run, complete=True), batch


def written(run, batch, path="wrong.root"):
    with Outputs([path], run, force=True) as outputs:
        outputs.write([outputs.formats[0].encode(batch, run)])
        outputs.finish(run)
    return path


def failed_checks(verdict):
    return {check["name"] for file in verdict.files for check in file["checks"] if check["failed"]}


def failed_tests(verdict):
    """Of events whose record is sound."""
    assert not verdict.passed and not failed_checks(verdict)
    return {test["observable"] for test in verdict.tests if not test["passed"]}
