"""The cost of our two circuits from one f1, counted from the circuits, beside the paper's."""

from __future__ import annotations

import csv
import os
from collections.abc import Iterator

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hepmc_io.errors import FileError
from qshower.circuits import build
from qshower.circuits.resources import count_resources
from qshower.settings import Settings
from validation.report.page import Page
from validation.report.plots import CLASSICAL, QUANTUM

#: For each algorithm, a number at each N.
Series = dict[str, dict[int, int]]

MOST_STEPS = {"static": 9, "dynamic": 16}
#: CNOTs as published with arXiv:2203.10018, which has no closed formula for them.
PAPER_GATES: Series = {"static": {}, "dynamic": {5: 12_159, 16: 430_478}}


def paper_qubits(algorithm: str, steps: int, initial: int = 1) -> int:
    """The sums of the paper's two tables of registers."""
    slots = initial + steps
    bits = (slots - 1).bit_length()
    if algorithm == "dynamic":
        return 2 * slots + 4 * bits + 2
    return 3 * slots + sum((initial + m).bit_length() for m in range(steps)) + 7 * bits + 6


def read_paper_gates(path: str | os.PathLike[str]) -> Series:
    """A CSV file with the columns steps, static and dynamic."""
    try:
        with open(path, encoding="utf-8-sig", newline="") as file:
            rows = list(csv.DictReader(file))
        return {name: {int(row["steps"]): int(row[name]) for row in rows if row[name]} for name in MOST_STEPS}
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}") from None
    except (KeyError, ValueError, TypeError, csv.Error):
        raise FileError(f"{path} should be CSV with whole numbers in the columns steps, static and dynamic") from None


def add_resources(page: Page, paper_gates: Series) -> None:
    qubits: Series = {name: {} for name in MOST_STEPS}
    gates: Series = {name: {} for name in MOST_STEPS}
    programs = {}
    for name, most in MOST_STEPS.items():
        for n in range(1, most + 1):
            counted = count_resources(build(name, Settings(f"Shower:steps = {n}").model(), (1,)).circuit)
            qubits[name][n], gates[name][n] = counted.qubits, counted.two_qubit_gates_max
            programs[n] = counted.two_qubit_gates_program
    formulas = {name: {n: paper_qubits(name, n) for n in qubits[name]} for name in MOST_STEPS}
    page.add("h2", "Resources")
    page.add(
        "p",
        "From one f1, with all qubits connected, after decomposition into one- and two-qubit gates. A dynamic "
        "circuit's "
        "count is that of the costliest path a shot can take; its program is all branches together.",
    )
    page.plots(_figures({"Qubits": (qubits, formulas), "Two-qubit gates": (gates, paper_gates)}), wide=True)
    for title, ours, theirs, more in (
        ("Qubits", qubits, formulas, {}),
        ("Two-qubit gates", gates, paper_gates, {"Dynamic, whole program": programs}),
    ):
        columns = {
            f"{name.capitalize()}{whose}": series[name]
            for name in MOST_STEPS
            for whose, series in (("", ours), (", paper", theirs))
            if series[name]
        } | more
        page.add("h3", title)
        rows = ([n, *(f"{column[n]:,}" if n in column else "" for column in columns.values())] for n in programs)
        page.table(["N", *columns], rows)


def _figures(quantities: dict[str, tuple[Series, Series]]) -> Iterator[tuple[str, str, Figure]]:
    for label, (ours, theirs) in quantities.items():
        figure = Figure((6, 4.8), layout="constrained")
        axes = figure.subplots()
        for name, colour in ("static", CLASSICAL), ("dynamic", QUANTUM):
            if paper := theirs[name]:
                line = "--" if len(paper) > 2 else ""
                axes.plot(
                    list(paper), list(paper.values()), f"s{line}", color=colour, mfc="white", label=f"Paper, {name}"
                )
            axes.plot(list(ours[name]), list(ours[name].values()), "o-", color=colour, label=f"qshower, {name}")
        axes.set(xlabel="Steps $N$", ylabel=label, yscale="linear" if label == "Qubits" else "log")
        axes.set_title("From one f1", loc="left", fontsize=12)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(loc="upper right" if label == "Qubits" else "lower right")
        yield label.lower().replace(" ", "_").replace("-", "_"), f"{label} against the number of steps", figure
