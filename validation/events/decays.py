"""The decays of the shower's particles: checks of each one, and counts of their final states and proper times."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
from scipy import stats

from hepmc_io.record.events import Products
from hepmc_io.run import Run
from qshower.model.properties import mass_of, three_charge
from qshower.settings import Settings
from validation.events import flights
from validation.events.flights import Flights
from validation.events.flow import by_code
from validation.events.lineage import TOLERANCE, Lineage, codes_of, events_with
from validation.events.record import Findings
from validation.law import Intractable
from validation.references.cascades import Cascades
from validation.statistics import Counts, Result, Test, goodness_of_fit

#: Proper times are counted in this many bins of equal probability.
TIME_BINS = 20
_ON_THE_LINE = "Every decay is on its particle's line of flight"


def _scrambled(codes: np.ndarray) -> np.ndarray:
    """Sums of these tell sets of codes apart."""
    x = codes.astype(np.int64).view(np.uint64)
    for _ in range(3):
        x = (x ^ x >> np.uint64(29)) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(1)
    return x


class Decays:
    """Those of the runs that have one card. Species are known by their positive codes."""

    def __init__(self, settings: Settings, run: Run) -> None:
        self.sources: list[str] = []
        self.ctau = {int(code): ctau for code, ctau in run.decays}
        self.names = dict(zip(codes_of(run), settings.particles, strict=True))
        self.masses = {int(code): mass for code, mass in run.shower_particles}
        channels = {code: found for code, name in self.names.items() if (found := settings[f"Decay:{name}"])}
        self.cascades = Cascades(channels, defaultdict(float, self.ctau), codes_of(run))
        #: Of each final state, by its place in `cascades.final_states`.
        self.states: dict[int, Counts] = defaultdict(Counts)
        #: Of each bin of the proper time, and its sum in units of cτ.
        self.times: dict[int, Counts] = defaultdict(Counts)
        self.summed_times: dict[int, float] = defaultdict(float)
        self.decayed: Counter[int] = Counter()
        self._gaps: dict[str, None] = {}
        self._shifted = False

    def take(self, lineage: Lineage) -> Findings:
        """Check a batch's decays, and count them."""
        batch, particles = lineage.batch, lineage.batch.particles
        products, can_decay = batch.products, np.isin(abs(particles.pdg), list(self.cascades.channels))
        name = "The particles that decay are those that the card says"
        if products is None or not len(products.pdg):
            yield name, events_with(particles, can_decay)
            return
        known = (products.mother >= 0) & (products.mother < particles.counts[products.owners])
        rows = particles.offsets[products.owners] + products.mother * known
        decayed = np.bincount(rows, minlength=len(can_decay)) > 0
        yield name, events_with(particles, decayed != can_decay) | events_with(products, ~known)

        mothers, mother = np.unique(rows, return_inverse=True)
        yield from self._conservation(lineage, products, mothers, mother)
        allowed, marked, depth = self._count_final_states(particles.pdg[mothers], products, mother)
        yield "Decay products are those of a channel of the card", events_with(particles, mothers[~allowed])

        outer, inner, gaps = self._flights_in_products(lineage, products, mothers, mother, marked, depth)
        shifted = bool(lineage.run.input_name) and not self._are_right(outer).all()
        checked = timed = [inner] if shifted else [outer, inner]
        if graph := lineage.graph:
            rows = flights.decayed_rows(graph, mothers)
            off = abs(graph.net(graph.record.momentum)[graph.end[rows]]).max(axis=1, initial=0)
            balanced = off <= TOLERANCE * graph.record.momentum[rows, 3]
            yield "Every decay conserves four-momentum", events_with(graph.record, rows[~balanced])
            if flights.are_in_record(graph, rows, shifted=shifted):
                timed, gaps, shifted = [flights.from_record(graph, rows)], [], False
                checked = checked + timed
        self._gaps |= dict.fromkeys(gaps)
        self._shifted |= shifted
        for some in checked:
            yield _ON_THE_LINE, np.bincount(some.event[~self._are_right(some)], minlength=len(batch)) > 0
        for some in timed:
            self._count_times(some.where(self._are_right(some)))

    def _are_right(self, found: Flights) -> np.ndarray:
        return found.are_right(by_code(lambda code: self.ctau.get(abs(code), 0.0), found.code))

    def _conservation(self, lineage: Lineage, products: Products, mothers: np.ndarray, mother: np.ndarray) -> Findings:
        particles, p = lineage.batch.particles, products.momentum
        off = np.column_stack([np.bincount(mother, column) for column in p.T]) - particles.momentum[mothers]
        balanced = abs(off).max(axis=1) <= TOLERANCE * particles.momentum[mothers, 3]
        yield "Every decay conserves four-momentum", events_with(particles, mothers[~balanced])
        charge = np.bincount(mother, by_code(three_charge, products.pdg)) - by_code(
            three_charge, particles.pdg[mothers]
        )
        yield "Every decay conserves electric charge", events_with(particles, mothers[charge != 0])
        mass = by_code(lambda code: self.masses.get(abs(code), mass_of(code)), products.pdg)
        # A product that flies backwards is a difference of large numbers, and has errors of its mother's size.
        slack = TOLERANCE * particles.momentum[mothers, 3][mother]
        on_shell = abs(np.sqrt((p[:, :3] ** 2).sum(axis=1) + products.mass**2) - p[:, 3]) <= slack
        # Editions of the PDG's table differ in their last digits.
        on_shell &= abs(products.mass - mass) <= 0.01 * mass
        yield "Decay products are on their mass shell", events_with(products, ~on_shell)

    def _count_final_states(self, codes: np.ndarray, products: Products, mother: np.ndarray) -> tuple[np.ndarray, ...]:
        """For each mother: whether its products can occur, and their `FinalState.marked` and `.flights`."""
        keys, result = np.zeros(len(codes), np.uint64), np.zeros((3, len(codes)), int)
        np.add.at(keys, mother, _scrambled(products.pdg))
        for code in np.unique(codes[np.isin(abs(codes), list(self.cascades.channels))]).tolist():
            rows = np.flatnonzero(codes == code)
            self.decayed[abs(code)] += len(rows)
            try:
                states = self.cascades.final_states(code)
            except Intractable as reason:
                self._gaps[f"the branching fractions of {self.names[abs(code)]}, since {reason}"] = None
                result[0, rows] = True
                continue
            listed = np.array([_scrambled(np.array(state)).sum() for state in states])
            order = np.argsort(listed)
            index = order[np.minimum(np.searchsorted(listed[order], keys[rows]), len(order) - 1)]
            known = listed[index] == keys[rows]
            self.states[abs(code)].add(Counts.of(index[known]))
            result[:, rows] = np.array([(1, s.marked, s.flights) for s in states.values()])[index].T * known
        return result[0] > 0, result[1] > 0, result[2]

    def _flights_in_products(
        self,
        lineage: Lineage,
        products: Products,
        mothers: np.ndarray,
        mother: np.ndarray,
        marked: np.ndarray,
        depth: np.ndarray,
    ) -> tuple[Flights, Flights, list[str]]:
        """The mothers' flights from the origin, their daughters', and what the stable products do not show.

        Which flights those show depends on the channels alone, so leaving the others out biases no lifetime.
        """
        particles, vertices = lineage.batch.particles, flights.vertices_of(products, mother)
        first, event = vertices.position[vertices.is_first], particles.owners[mothers]
        columns = particles.pdg[mothers], particles.momentum[mothers], particles.mass[mothers]
        outer = Flights(event, *columns, np.zeros(first.shape), first).where(marked)

        # After a single flight from the first vertex, the products at a later one have their parent's mass.
        later = ~vertices.is_first & (marked & (depth <= 1))[vertices.mother]
        owner, p = vertices.mother[later], vertices.momentum[later]
        flying = [code for code, ctau in self.ctau.items() if ctau > 0] or [0]
        masses = np.array([self.masses.get(code, np.nan) for code in flying])
        near = (
            abs((p[:, 3] ** 2 - (p[:, :3] ** 2).sum(axis=1))[:, None] - masses**2)
            <= 1e-12 * p[:, 3:] ** 2 + 1e-6 * masses**2
        )
        which = np.argmax(near, axis=1)
        # Products that no daughter accounts for are given a flight that cannot be right.
        stray = ~near.any(axis=1) | (depth[owner] == 0)
        end = np.where(stray[:, None], np.nan, vertices.position[later])
        inner = Flights(event[owner], np.take(flying, which), p, masses[which], first[owner], end)
        clear = stray | (near.sum(axis=1) == 1)
        is_whole = marked.all() and (depth <= 1).all() and clear.all()
        gap = "the flights in some cascades, which the stable products do not show; HepMC and LHE record them"
        return outer, inner.where(clear), [] if is_whole else [gap]

    def _count_times(self, found: Flights) -> None:
        for code, ctau in self.ctau.items():
            if ctau > 0 and len(times := found.where(abs(found.code) == code).proper_time / ctau):
                self.times[code].add(Counts.of(np.clip(-np.expm1(-times) * TIME_BINS, 0, TIME_BINS - 1).astype(int)))
                self.summed_times[code] += float(times.sum())

    @property
    def untested(self) -> list[str]:
        shifted = (
            "lifetimes and lines of flight, since the decays do not lead back to the origin; the input may have made "
            "the particles elsewhere, which only HepMC records"
        )
        return [*self._gaps, *[shifted] * self._shifted]

    def fractions(self, code: int) -> dict[int, float]:
        return dict(enumerate(state.probability for state in self.cascades.final_states(code).values()))

    def tests(self) -> Iterator[Test]:
        for code, counts in self.states.items():
            name = self.names[code]
            result = goodness_of_fit(counts, self.fractions(code))
            yield Test(f"{name}_fractions", f"Final states of {name}", "its branching fractions", result)
        for code, counts in self.times.items() if not self._shifted else ():
            name, n, against = self.names[code], counts.total, f"cτ = {self.ctau[code]:g} mm"
            result = goodness_of_fit(counts, dict.fromkeys(range(TIME_BINS), 1 / TIME_BINS))
            yield Test(f"{name}_proper_time", f"Proper time of {name}", f"an exponential with {against}", result)
            # A sum of n exponential times has a gamma distribution.
            p = 2 * min(stats.gamma.cdf(self.summed_times[code], n), stats.gamma.sf(self.summed_times[code], n))
            result = Result(float(p), (self.summed_times[code] - n) ** 2 / n, 1)
            yield Test(f"{name}_lifetime", f"Mean proper time of {name}", against, result)
