"""A stand-in for the full record of events that an ntuple held, which has only their particles."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hepmc_io.record.columns import offsets_of
from hepmc_io.record.events import SYSTEM, EventBatch, Products, Record, Status, invariant_mass


def flat_record(batch: EventBatch, beams: Sequence[tuple[int, float, float]]) -> Record:
    """All particles leave one vertex, which the beams (code, energy, mass) enter or, without any, their sum does.

    Products leave a vertex of their mother's. Those of a cascade come by way of a system for each of their places.
    """
    n, particles, products = len(batch), batch.particles, batch.products
    rows = _Rows()
    for sign, (code, energy, mass) in zip((1, -1), beams, strict=False):
        momentum = np.tile([0, 0, sign * np.sqrt(max(energy**2 - mass**2, 0)), energy], (n, 1))
        rows.add(np.arange(n), code, momentum, mass, Status.BEAM, -1, 0)
    if not beams:
        total = np.column_stack([np.bincount(particles.owners, column, n) for column in particles.momentum.T])
        rows.add(np.arange(n), SYSTEM, total, invariant_mass(total), Status.BEAM, -1, 0)
    status, place = batch.particle_status, particles.positions
    end = np.where(status == Status.DECAYED, 1 + place, -1)
    rows.add(particles.owners, particles.pdg, particles.momentum, particles.mass, status, 0, end, slot=place)
    if products is not None:
        _add_products(rows, products, particles.counts)
    return rows.record(n, has_decays=products is not None)


def _add_products(rows: _Rows, products: Products, particles: np.ndarray) -> None:
    owners = products.owners
    places, first, place = np.unique(
        np.column_stack([owners, products.mother, products.vertex]), axis=0, return_index=True, return_inverse=True
    )
    _, mother, count = np.unique(places[:, :2], axis=0, return_inverse=True, return_counts=True)
    by_system = count[mother] > 1
    vertex = np.where(by_system, 1 + (particles[owners] + products.positions)[first], 1 + products.mother[first])
    sums = np.column_stack([np.bincount(place, column, len(places)) for column in products.momentum.T])[by_system]
    first = first[by_system]
    rows.add(
        owners[first], SYSTEM, sums, invariant_mass(sums), Status.DECAYED, 1 + products.mother[first], vertex[by_system]
    )
    slot = particles[owners] + products.positions
    columns = products.pdg, products.momentum, products.mass, Status.FINAL, vertex[place], -1
    rows.add(owners, *columns, slot=slot, point=products.vertex)


class _Rows:
    """Rows of a record, gathered kind by kind and then sorted by event."""

    def __init__(self) -> None:
        self._kinds: list[list[np.ndarray]] = []

    def add(
        self,
        event: np.ndarray,
        pdg: np.ndarray | int,
        momentum: np.ndarray,
        mass: np.ndarray | float,
        status: np.ndarray | int,
        start: np.ndarray | int,
        end: np.ndarray | int,
        *,
        slot: np.ndarray | int = -1,
        point: np.ndarray | float = 0.0,
    ) -> None:
        origin = np.zeros((len(event), 5))
        origin[:, :4] = point
        integers = np.column_stack(np.broadcast_arrays(event, pdg, status, start, end, slot)).astype(np.int32)
        self._kinds.append([integers, momentum, np.broadcast_to(mass, len(event)), origin])

    def record(self, events: int, *, has_decays: bool) -> Record:
        integers, momentum, mass, origin = map(np.concatenate, zip(*self._kinds, strict=True))
        event, pdg, status, start, end, slot = integers.T
        offsets = offsets_of(np.bincount(event, minlength=events))
        record = Record(
            offsets, pdg, momentum, mass, status, start, end, origin=origin, slot=slot if has_decays else None
        )
        return record.select(np.argsort(event, kind="stable"), offsets)
