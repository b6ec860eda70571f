"""Writing and reading files."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import pyhepmc
import pylhe
from measures import EXAMPLES, Row, job, rate, seconds

import qshower
from hepmc_io.hepmc.genevent import GenEventMaker
from qshower.production.runner import Runner
from qshower.settings import Settings


def formats() -> Iterator[Row]:
    case = {"engine": "exact", "steps": 24}
    for name in "root", "parquet", "hepmc3", "hepmc3.zst", "hepmc3.gz":
        found = rate(100_000 if "hepmc" in name else 500_000, f"a.{name}", **case)
        yield f"`exact`, 24 steps, to `.{name}`", f"{found:,.0f} events/s", "100,000" if name == "root" else ""
    variations = "; ".join(f"v{i} g12={0.75 + i / 20 + (i > 4) / 20:.2f}" for i in range(10))
    for steps, events in (5, 500_000), (24, 300_000), (100, 100_000), ("continuum", 100_000):
        plain, varied = seconds(
            *(job(events, "a.root", engine="exact", steps=steps, variations=v) for v in (None, variations))
        )
        yield (
            f"Time to ROOT with ten variations over that without, `Shower:steps = {steps}`",
            f"{varied / plain:.1f} ×",
            "3 ×",
        )


def text_formats(events: int = 30_000) -> Iterator[Row]:
    """Our times are of whole runs, with the shower and the momenta. LHE needs two beams, and so a pair."""
    case = {"engine": "exact", "steps": 24}
    ours, bare = seconds(job(events, "a.hepmc3", **case), _bare_pyhepmc(events, **case))
    yield "From f1 to `.hepmc3`, over a bare pyhepmc loop on the same events", f"{bare / ours:.1f} ×", "3 ×"
    case["initial"] = "f1,f1bar"
    names = "hepmc3", "hepmc2", "lhe"
    *times, bare = seconds(*(job(events, f"a.{name}", **case) for name in names), _bare_pyhepmc(events, **case))
    yield (
        "From f1 f1bar to `.hepmc3`",
        f"{events / times[0]:,.0f} events/s, {bare / times[0]:.1f} × the bare loop",
        "3 ×",
    )
    for name, taken in zip(names[1:], times[1:], strict=True):
        yield f"The same to `.{name}`", f"{events / taken:,.0f} events/s, {times[0] / taken:.0%} of HepMC3's", "50%"


def _bare_pyhepmc(events: int, **case: object) -> Callable[[], None]:
    """The arrays are ready, and nothing but the particles is written."""
    settings = Settings()
    settings.update({"initial": "f1", "seed": 1, "events": events, **case})
    arguments = []
    with Runner(settings) as runner:
        for batch in runner.batches(full=True):
            record, parents = batch.record, GenEventMaker(batch, runner.job.run).parents
            columns = [*record.momentum.T.copy(), record.mass, record.pdg, record.status, parents]
            arguments += [[column[record.rows(i)] for column in columns] for i in range(len(batch))]

    def write() -> None:
        event = pyhepmc.GenEvent()
        with pyhepmc.open("a.hepmc3", "w") as file:
            for number, columns in enumerate(arguments):
                event.from_hepevt(number, *columns)
                file.write(event)

    return write


def hard_events() -> Iterator[Row]:
    subprocess.run([sys.executable, EXAMPLES / "hard_events.py", "hard.lhe", "500"], check=True)
    head, tag, rest = Path("hard.lhe").read_text().partition("<event")
    body, closing, tail = (tag + rest).rpartition("</LesHouchesEvents")
    weights = "".join(f"<wgt id='{i}'> {1 + i / 100:.7e} </wgt>\n" for i in range(100))
    for what, text, copies in (
        ("", body, 100),
        (", 100 weights each", body.replace("</event", f"<rwgt>\n{weights}</rwgt>\n</event"), 20),
    ):
        Path("hard.lhe").write_text(head + text * copies + closing + tail)
        reading, ours = seconds(
            lambda: sum(1 for _ in pylhe.LHEFile.fromfile("hard.lhe").events),
            lambda: qshower.Generator(engine="exact", seed=1).write("a.root", input="hard.lhe", force=True),
        )
        figure = f"{500 * copies / ours:,.0f} events/s, {ours / reading:.2f} × pylhe's time to read"
        yield f"`exact`, LHE to ROOT, {500 * copies:,} events{what}", figure, "1.5 ×"


SECTIONS = [formats, text_formats, hard_events]
