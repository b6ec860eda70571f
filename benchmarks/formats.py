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
        found = rate(30_000 if "hepmc" in name else 500_000, f"a.{name}", **case)
        yield f"`exact`, 24 steps, to `.{name}`", f"{found:,.0f} events/s", "100,000" if name == "root" else ""
    yield "The same to `.hepmc2`", f"{rate(10_000, 'a.hepmc2', **case):,.0f} events/s", ""
    yield "From f1 f1bar to `.lhe`", f"{rate(10_000, 'a.lhe', initial='f1,f1bar', **case):,.0f} events/s", ""
    ours, bare = seconds(job(20_000, "a.hepmc3", **case), _bare_pyhepmc(20_000), rounds=15)
    yield "`.hepmc3`, over a bare pyhepmc loop on the same events", f"{bare / ours:.0%}", "80%"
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


def _bare_pyhepmc(events: int) -> Callable[[], None]:
    """The arrays are ready, and nothing but the particles is written."""
    settings = Settings()
    settings.update({"engine": "exact", "steps": 24, "initial": "f1", "seed": 1, "events": events})
    arguments = []
    with Runner(settings) as runner:
        for batch in runner.batches(full=True):
            maker = GenEventMaker(batch, runner.job.run)
            columns = [*maker.momentum, maker.record.mass, maker.record.pdg, maker.record.status, maker.parents]
            arguments += [[column[maker.record.rows(i)] for column in columns] for i in range(len(batch))]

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


SECTIONS = [formats, hard_events]
