"""Engines sample histories and final flavours. They know nothing of momenta or files."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

if TYPE_CHECKING:
    import numpy as np

    from qshower.model.flavours import Initial
    from qshower.model.histories import Histories


@dataclass(frozen=True)
class Usage:
    """What was asked of a device."""

    device: str = ""
    job_ids: tuple[str, ...] = ()
    shots: int = 0
    impossible_shots: int = 0

    def __add__(self, other: Usage) -> Usage:
        return Usage(
            other.device or self.device,
            self.job_ids + other.job_ids,
            self.shots + other.shots,
            self.impossible_shots + other.impossible_shots,
        )


@dataclass(frozen=True)
class Context:
    """What an engine may know of its run, beyond the settings."""

    #: The run's first output file, beside which an engine may keep a record of its own.
    output: str | None = None
    log: Callable[[str], object] = str
    dry_run: bool = False
    #: The user's own Qiskit sampler.
    sampler: Any = None


class Engine(Protocol):
    """An engine derives from this class, whose defaults are those of one that is quick, local and without state."""

    #: Events in one batch. Batches are seeded separately, so this may depend on the settings alone.
    batch_size: int
    #: Its events follow the classical chain, not the quantum law.
    classical: bool = False
    #: Its events follow no known law.
    noisy: bool = False
    #: Other processes can make the same engine from the card, and share the work.
    shareable: bool = True
    #: A batch can take more than a few seconds, and cannot be stopped but by ending its process.
    slow: bool = False
    #: It waits in a queue and keeps its results on disk. A signal stops it at once, and the same command resumes.
    queues: bool = False
    #: It has a fixed set of shots, so a shower whose masses do not fit cannot be drawn again.
    finite: bool = False

    def check(self, initial: Initial) -> None:
        """Raise `UsageError` if a shower from these particles is beyond the engine."""

    def take_usage(self) -> Usage:
        """What has been asked of a device since the last call."""
        return Usage()

    def plan(self, requests: Iterable[tuple[Initial, int]]) -> str:
        """For a dry run: what these calls of `sample` would submit."""
        return ""

    def queue(self, calls: Iterable[tuple[Initial, int]], rng: np.random.Generator) -> None:
        """Start on the calls of `sample` that one batch will make, in this order and with these random numbers."""
        return

    def unfinished_seed(self) -> int | None:
        """The seed of an interrupted run that this one carries on."""
        return None

    def begin(self, drawn_seed: int | None) -> None:
        """The run is about to start. `drawn_seed` is its seed, unless the user chose that."""
        return

    def finish(self) -> None:
        """The run is complete."""
        return

    def close(self) -> None:
        """The run has ended, complete or not."""
        return


class PaperEngine(Engine, Protocol):
    """An engine of the paper's model, in which a shower depends on its initial flavours alone."""

    def sample(self, initial: Initial, events: int, rng: np.random.Generator) -> Histories:
        """Independent showers from these particles, in no particular order."""
