"""One event, as the Pythia-style loop sees it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from vector import MomentumObject4D

if TYPE_CHECKING:
    import pyhepmc

    from hepmc_io.hepmc.genevent import GenEventMaker


class Particle(MomentumObject4D):
    """A final particle: a `vector` momentum (`px`, `pt`, `eta`, `energy`, `mass`, ...) with a `pdgId`."""

    pdgId: int


class Emission(NamedTuple):
    #: From 0, or -1 in the continuum.
    step: int
    #: The index of the particle that branched.
    emitter: int
    theta: float
    z: float


class Event(Sequence[Particle]):
    """The final particles: those that were showered, then one for each emission, then the spectators."""

    def __init__(self, maker: GenEventMaker, index: int) -> None:
        self._maker, self._batch, self._index = maker, maker.batch, index

    @cached_property
    def _particles(self) -> list[Particle]:
        final = self._batch.particles
        rows = final.rows(self._index)
        particles = []
        for (px, py, pz, _), mass, code in zip(
            final.momentum[rows].tolist(), final.mass[rows].tolist(), final.pdg[rows].tolist(), strict=True
        ):
            particles.append(Particle(px=px, py=py, pz=pz, mass=mass))
            particles[-1].pdgId = code
        return particles

    def __len__(self) -> int:
        offsets = self._batch.particles.offsets
        return int(offsets[self._index + 1] - offsets[self._index])

    def __getitem__(self, index: Any) -> Any:
        return self._particles[index]

    @property
    def number(self) -> int:
        return self._maker.numbers[self._index]

    @property
    def weight(self) -> float:
        return float(self._batch.weights[self._index, 0])

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self._maker.run.weight_names, self._batch.weights[self._index].tolist(), strict=True))

    @property
    def emissions(self) -> list[Emission]:
        history = self._batch.emissions
        columns = (getattr(history, name)[history.rows(self._index)].tolist() for name in Emission._fields)
        return [Emission(*values) for values in zip(*columns, strict=True)]

    def to_hepmc3(self, event: object = None) -> pyhepmc.GenEvent:
        """A new `GenEvent` with the whole record. pyhepmc's writers pass an `event` to reuse, which is ignored."""
        return self._maker.make(self._index)

    def __repr__(self) -> str:
        columns = ("px", "py", "pz", "energy", "mass")
        lines = [f"Event {self.number}", f"{'':4}{'pdgId':>9}" + "".join(f"{name:>12}" for name in columns)]
        lines += [
            f"{i:4}{p.pdgId:9}" + "".join(f"{getattr(p, name):12.4f}" for name in columns) for i, p in enumerate(self)
        ]
        return "\n".join(lines)
