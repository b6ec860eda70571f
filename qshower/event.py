"""One event, as the Pythia-style loop sees it."""

from __future__ import annotations

import builtins
from collections.abc import Sequence
from functools import cached_property
from typing import IO, TYPE_CHECKING, Any, NamedTuple, Self, TypeVar

import numpy as np
from vector import MomentumObject4D, VectorObject4D

from hepmc_io.record.events import Particles, Record, Status
from qshower.model.flavours import FERMIONS
from qshower.model.properties import DARK_PHOTON, listed, name_of, three_charge

if TYPE_CHECKING:
    import pyhepmc

    from hepmc_io.hepmc.genevent import GenEventMaker
    from hepmc_io.run import Run

_MOMENTUM = ("px", "py", "pz", "energy", "mass")


class Particle(MomentumObject4D):
    """A particle after the shower: a `vector` momentum (`px`, `pt`, `eta`, `energy`, `mass`, ...) with a `pdgId`."""

    pdgId: int
    #: The stable particles that it decayed to, if the run decayed it.
    products: Sequence[Product] = ()
    _run: Run | None = None

    @property
    def id(self) -> int:
        return self.pdgId

    @property
    def name(self) -> str:
        return _name(self.pdgId, self._run)

    @property
    def charge(self) -> float:
        """In units of the proton's."""
        return three_charge(self.pdgId) / 3

    @property
    def status(self) -> int:
        return int(Status.DECAYED if self.products else Status.FINAL)

    def __repr__(self) -> str:
        momentum = ", ".join(f"{name}={getattr(self, name):.5g}" for name in _MOMENTUM)
        return f"{type(self).__name__}({self.name}, id={self.pdgId}, {momentum})"


class Product(Particle):
    """A stable descendant of a particle that the run decayed."""

    #: That particle's index in the event.
    mother: int
    #: Where it was made: `x`, `y`, `z` and `t`, in mm.
    vertex: VectorObject4D


class _Branching(NamedTuple):
    #: From 0, or -1 in the continuum and in the dark model.
    step: int
    #: The index of the particle that branched.
    emitter: int
    theta: float
    z: float


class Emission(_Branching):
    """A branching. It unpacks into four values in either model, so `scale` is read by its name."""

    #: The dark model's evolution scale q, in GeV.
    scale: float | None = None

    def __new__(cls, step: int, emitter: int, theta: float, z: float, scale: float | None = None) -> Self:
        emission = super().__new__(cls, step, emitter, theta, z)
        emission.scale = scale
        return emission

    def _asdict(self) -> dict[str, Any]:
        return super()._asdict() | ({} if self.scale is None else {"scale": self.scale})

    def __repr__(self) -> str:
        return f"Emission({', '.join(f'{name}={value}' for name, value in self._asdict().items())})"


_Kind = TypeVar("_Kind", bound=Particle)


class Event(Sequence[Particle]):
    """The particles after the shower: those that were showered, then one for each emission, then the spectators."""

    def __init__(self, maker: GenEventMaker, index: int) -> None:
        self._maker, self._batch, self._index = maker, maker.batch, index

    def _objects(self, kind: type[_Kind], columns: Particles) -> builtins.list[_Kind]:
        rows, run = columns.rows(self._index), self._maker.run
        particles = []
        for (px, py, pz, _), mass, code in zip(
            columns.momentum[rows].tolist(), columns.mass[rows].tolist(), columns.pdg[rows].tolist(), strict=True
        ):
            particle = kind(px=px, py=py, pz=pz, mass=mass)
            particle.pdgId, particle._run = code, run
            particles.append(particle)
        return particles

    @cached_property
    def _particles(self) -> builtins.list[Particle]:
        particles = self._objects(Particle, self._batch.particles)
        for product in self.products:
            mother = particles[product.mother]
            mother.products = (*mother.products, product)
        return particles

    @cached_property
    def products(self) -> builtins.list[Product]:
        """The stable descendants of all the particles that the run decayed."""
        if (columns := self._batch.products) is None:
            return []
        products, rows = self._objects(Product, columns), columns.rows(self._index)
        for product, mother, (x, y, z, t) in zip(
            products, columns.mother[rows].tolist(), columns.vertex[rows].tolist(), strict=True
        ):
            product.mother, product.vertex = mother, VectorObject4D(x=x, y=y, z=z, t=t)
        return products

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
    def emissions(self) -> builtins.list[Emission]:
        history = self._batch.emissions
        columns = (getattr(history, name) for name in (*Emission._fields, "scale"))
        rows = history.rows(self._index)
        return [Emission(*row) for row in zip(*(c[rows].tolist() for c in columns if c is not None), strict=True)]

    def to_hepmc3(self, event: object = None) -> pyhepmc.GenEvent:
        """A new `GenEvent` with the whole record. pyhepmc's writers pass an `event` to reuse, which is ignored."""
        return self._maker.make(self._index)

    def list(self, file: IO[str] | None = None) -> None:
        """Print the whole tree, as Pythia does. The particles are numbered from 1, and have HepMC's statuses."""
        assert self._batch.record is not None
        record = self._batch.record.take(np.array([self._index]))
        print(f"Event {self.number}, weight {self.weight:g}\n{_listing(record, self._maker.run)}", file=file)

    def __repr__(self) -> str:
        lines = [f"Event {self.number}", f"{'':4}{'pdgId':>9}" + "".join(f"{name:>12}" for name in _MOMENTUM)]
        lines += [
            f"{i:4}{p.pdgId:9}" + "".join(f"{getattr(p, name):12.4f}" for name in _MOMENTUM) for i, p in enumerate(self)
        ]
        return "\n".join(lines)


def _name(code: int, run: Run | None) -> str:
    """The PDG's name or, for a particle of the shower that has none, the name that its settings have."""
    codes = [int(ours) for ours, _ in run.shower_particles] if run else []
    if abs(code) not in codes or code == DARK_PHOTON or listed(code):
        return name_of(code)
    return (*FERMIONS[: len(codes) - 1], "phi")[codes.index(abs(code))] + ("bar" if code < 0 else "")


def _listing(record: Record, run: Run) -> str:
    """One event's record as a table, and under it the sum of the final particles."""

    def joined(vertices: np.ndarray, others: np.ndarray) -> list[str]:
        return [_ranges(np.flatnonzero(others == vertex) + 1) if vertex >= 0 else "" for vertex in vertices]

    def decimals(values: np.ndarray) -> list[str]:
        return [f"{value:z.3f}" for value in values.tolist()]

    codes, final = record.pdg.tolist(), record.status == Status.FINAL
    total = record.momentum[final].sum(axis=0)
    charge = sum(map(three_charge, record.pdg[final].tolist())) / 3
    mass = np.sqrt(max(total[3] ** 2 - total[:3] @ total[:3], 0))
    momenta = np.column_stack([np.vstack([record.momentum, total]), [*record.mass, mass]])
    columns: dict[str, Sequence[object]] = {
        "no": range(1, len(codes) + 1),
        "id": codes,
        "name": [*(_name(code, run) for code in codes), "final sum"],
        "status": record.status.tolist(),
        "mothers": joined(record.start, record.end),
        "daughters": [*joined(record.end, record.start), f"charge {charge:.3g}"],
    }
    if record.colour is not None and record.colour.any():
        columns["colours"] = [f"{colour:3} {anticolour:3}" for colour, anticolour in record.colour.tolist()]
    columns |= dict(zip(_MOMENTUM, map(decimals, momenta.T), strict=True))
    if record.origin is not None and record.origin[:, :4].any():
        columns |= {f"{axis} (mm)": [f"{v:z.4g}" for v in record.origin[:, i]] for i, axis in enumerate("xyzt")}
    cells = [[name, *map(str, values), ""][: len(codes) + 2] for name, values in columns.items()]
    aligned = [
        [(cell.ljust if column[0] == "name" else cell.rjust)(max(map(len, column))) for cell in column]
        for column in cells
    ]
    return "\n".join("  ".join(row).rstrip() for row in zip(*aligned, strict=True))


def _ranges(numbers: np.ndarray) -> str:
    """Such as 3,4 or 5-8,11."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 2 else ",".join(map(str, run)) for run in runs)
