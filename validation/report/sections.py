"""What the report on files says, section by section."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from qshower.settings import Settings
from validation.checks.judging import MIN_EFFECTIVE
from validation.checks.observables import TITLES
from validation.checks.samples import Collection, Sample
from validation.report import plots
from validation.report.page import Page, outcome
from validation.verdict import Verdict, coherence_in_words


def write_report(collection: Collection, verdict: Verdict, directory: Path, most_plotted: int) -> None:
    page = Page("qshower validation", verdict)
    with plots.style():
        for number, (sample, entry) in enumerate(zip(collection.samples, verdict.samples, strict=True), 1):
            _describe(page, sample, entry)
            if number <= most_plotted:
                prefix = f"sample{number}_" if len(verdict.samples) > 1 else ""
                page.plots((prefix + name, caption, figure) for name, caption, figure in plots.figures(sample))
            else:
                page.add("p", f"Only the {most_plotted} largest samples are plotted.")
            _tabulate(page, entry)
    _files(page, verdict.files)
    page.write(directory)


def _describe(page: Page, sample: Sample, entry: dict[str, Any]) -> None:
    page.add("h2", entry["name"])
    names = ", ".join(entry["files"][:5]) + (f" and {len(entry['files']) - 5} more" if entry["files"][5:] else "")
    settings = sample.settings
    keys = [key for key in settings.differences(Settings()) if key.startswith(("Couplings", "Splitting", "Shower:ep"))]
    changed = "; ".join(settings.line(key)[:60] for key in keys) or "the default couplings"
    page.add("p", f"{entry['events']:,} events from {names}, with {changed}.")
    page.add("p", f"The {coherence_in_words(entry)}.")
    if entry["coherence"]:
        page.add(
            "p",
            "Coherence measures the interference between flavours. The dephased law is what a device gives once it has "
            "lost all of it. While the basis is fixed, that law has the histories of the quantum law, so the two "
            "curves part only where final flavours are counted.",
        )


def _p(value: float) -> str:
    return f"{value:.2g}" if value > 1e-300 else "< 1e-300"


def _tabulate(page: Page, entry: dict[str, Any]) -> None:
    """A sample's tests and distances."""

    def fit(test: dict[str, Any]) -> str:
        return (
            f"{test['impossible']} impossible events" if test["impossible"] else f"{test['chi2']:.1f} / {test['dof']}"
        )

    if entry["tests"]:
        page.add("h3", "Tests")
        page.table(
            ["Observable", "Against", "χ² / dof", "p", "Adjusted p", "Result"],
            (
                [t["title"], t["against"], fit(t), _p(t["p_value"]), _p(t["adjusted_p_value"]), outcome(t["passed"])]
                for t in entry["tests"]
            ),
        )
    elif entry["distances"]:
        page.add("h3", "Distance from the ideal law")
        page.add(
            "p",
            "Noise is expected of a device, so it is measured and does not fail the sample. Errors are one standard "
            "deviation. Chance alone keeps a finite sample from the law; the columns for an ideal one say how far.",
        )
        page.table(
            ["Observable", "Total variation", "Ideal sample", "Classical fidelity", "Ideal sample"],
            (
                [TITLES[name]]
                + [
                    text
                    for e in found.values()
                    for text in (f"{e['value']:.4f} ± {e['error']:.4f}", f"{e['ideal']:.4f}")
                ]
                for name, found in entry["distances"].items()
            ),
        )
    else:
        page.add("p", "There are too few events, or too few possible outcomes, for a statistical test.")
    if entry["variations"]:
        page.add("h3", "Variations")
        page.add(
            "p", f"The band is their envelope. Those that keep {MIN_EFFECTIVE:.0%} of the events are tested above."
        )
        rows = [[name, f"{n:,.0f}", f"{n / entry['events']:.0%}"] for name, n in entry["variations"].items()]
        page.table(["Variation", "Effective sample size", "Of the events"], rows)
    if others := [test for test in entry["other_law"] if test["dof"]]:
        page.add("h3", f"Beside {others[0]['against']}")
        page.add("p", "A small p means that the observable shows interference. This is no part of the verdict.")
        page.table(["Observable", "χ² / dof", "p"], ([t["title"], fit(t), _p(t["p_value"])] for t in others))


def _files(page: Page, files: list[dict[str, Any]]) -> None:
    page.add("h2", "The event record")
    failed: dict[str, int] = {}
    for check in (check for file in files for check in file["checks"]):
        failed[check["name"]] = failed.get(check["name"], 0) + check["failed"]
    page.table(["Check", "Failures", "Result"], ([name, n, outcome(not n)] for name, n in failed.items()))
    page.add("h2", "Files")
    for file in files:
        facts = [f"{file['events']:,} events", f"seed {file['seed']}"]
        if not file["complete"]:
            facts.append("from a run that was interrupted")
        if file["retried"]:
            facts.append(f"{file['retried']} retried for their masses, which biases the sample against many particles")
        if file["device"]:
            share = file["impossible_shots"] / max(file["shots"], 1)
            facts.append(f"{len(file['job_ids'])} jobs on {file['device']}, with {share:.2%} of shots impossible")
        page.folded(f"{file['name']}: {', '.join(facts)}", file["card"])
