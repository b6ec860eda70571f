"""The Python interface."""

from __future__ import annotations

import os
import signal
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

from qshower.errors import UsageError
from qshower.settings import Settings

if TYPE_CHECKING:
    import awkward as ak
    import pyhepmc

    from hepmc_io.run import Run
    from qshower.event import Event
    from qshower.plugin import Plugin
    from qshower.production.runner import Runner

Path = str | os.PathLike[str]


class Generator:
    """An event generator in Pythia's manner. Keyword arguments are settings, as in `set`."""

    def __init__(self, **settings: Any) -> None:
        self._settings = Settings()
        self._runner: Runner | None = None
        self._plugin: Plugin | None = None
        self._events: Iterator[Event] | None = None
        self._event: Event | None = None
        self._seconds = 0.0
        self.set(**settings)

    def read_string(self, text: str) -> bool:
        """Apply a line of a card, or several. A mistake raises `UsageError`."""
        self._settings.read_string(text)
        return self._changed()

    def read_file(self, path: Path) -> bool:
        """Apply a card."""
        self._settings.read_file(path)
        return self._changed()

    readString, readFile = read_string, read_file

    def set(self, **settings: Any) -> None:
        """Change settings by their names, such as `steps=5` or `mass_phi=1.5`.

        `g1`, `g2`, `g12`, `splitting_fermion` and `splitting_scalar` may be functions of θ.
        """
        self._settings.update(settings)
        self._changed()

    def _changed(self) -> bool:
        if self._runner:
            self._runner.close()
        self._events = self._plugin = None
        return True

    def _start(self, outputs: Sequence[Path] = (), *, workers: int = 1, client: Any = None, **options: Any) -> Runner:
        from qshower.production.runner import Runner
        from qshower.production.workers import Workers

        self._changed()
        self._seconds = 0.0
        self._runner = Runner(self._settings, outputs, workers=Workers(workers, client), **options)
        return self._runner

    def init(self, *, input: Path | None = None) -> bool:
        """Check the settings and start a run, on the hard events of the file `input` if there is one."""
        self._events = _events_of(self._start(input=input))
        return True

    def next(self) -> bool:
        """Make `event` the next event. Returns False after `Main:numberOfEvents` of them."""
        if self._events is None:
            raise UsageError("call init() before next(), and again after changing a setting")
        began = time.perf_counter()
        self._event = next(self._events, None)
        self._seconds += time.perf_counter() - began
        return self._event is not None

    @property
    def event(self) -> Event:
        if self._event is None:
            raise UsageError("there is no event until next() has returned True")
        return self._event

    def generate(self, *, input: Path | None = None, workers: int = 1, client: Any = None) -> ak.Array:
        """A whole run, as an awkward array. `client` is a Dask client."""
        from hepmc_io.ntuple.branches import no_events, to_awkward
        from hepmc_io.record.events import EventBatch

        began = time.perf_counter()
        with self._start(input=input, workers=workers, client=client) as runner:
            batch = EventBatch.concatenate(list(runner.batches()) or [no_events(runner.job.run)])
        self._seconds = time.perf_counter() - began
        return to_awkward(batch, runner.job.run)

    def write(
        self, *outputs: Path, input: Path | None = None, workers: int = 1, client: Any = None, force: bool = False
    ) -> Run:
        """A whole run, into files, as `qshower run` makes it."""
        from qshower.production.interrupts import Interrupts

        began, interrupts = time.perf_counter(), Interrupts()
        try:
            with self._start(outputs, input=input, workers=workers, client=client, force=force) as runner, interrupts:
                return runner.write(interrupts).run
        finally:
            self._seconds = time.perf_counter() - began
            if interrupts.signal:
                # The files are closed, so the signal can now do what it would have done.
                signal.raise_signal(interrupts.signal)

    def shower(self, hard_events: pyhepmc.GenEvent | Iterable[pyhepmc.GenEvent]) -> Any:
        """Shower another program's events, which are left unchanged.

        One `GenEvent` gives one, a list gives a list, and any other iterable gives an iterator.
        """
        import pyhepmc

        from qshower.plugin import Plugin

        plugin = self._plugin = self._plugin or Plugin(self._settings)
        if isinstance(hard_events, pyhepmc.GenEvent):
            return plugin.shower([hard_events])[0]
        return list(plugin.stream(hard_events)) if isinstance(hard_events, Sequence) else plugin.stream(hard_events)

    def stat(self) -> None:
        """Print the statistics of the latest run to standard error."""
        from qshower.production.statistics import statistics

        if self._plugin:
            run, tally, seconds = self._plugin.run, self._plugin.tally, self._plugin.seconds
        elif self._runner:
            tally, seconds = self._runner.tally, self._seconds
            run = tally.summarise(self._runner.job.run, complete=False)
        else:
            raise UsageError("there are no statistics before init()")
        print(statistics(run, tally, len(Settings(run.card)["Weights:variations"]), seconds), end="", file=sys.stderr)


def _events_of(runner: Runner) -> Iterator[Event]:
    from hepmc_io.hepmc.genevent import GenEventMaker
    from qshower.event import Event

    with runner:
        for batch in runner.batches(full=True):
            maker = GenEventMaker(batch, runner.job.run)
            yield from (Event(maker, i) for i in range(len(batch)))


def generate(
    events: int | float | None = None,
    *,
    card: Path | None = None,
    input: Path | None = None,
    workers: int = 1,
    client: Any = None,
    **settings: Any,
) -> ak.Array:
    """Generate events as an awkward array. Further keywords are settings, and override the `card`."""
    generator = Generator()
    if card is not None:
        generator.read_file(card)
    generator.set(**settings, **({} if events is None else {"events": events}))
    return generator.generate(input=input, workers=workers, client=client)
