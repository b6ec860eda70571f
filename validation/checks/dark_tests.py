"""The statistical tests of a sample of the dark shower.

Where the starting scales vary, a prediction is the mean over the events' own. Counts then scatter a little less than
the tests allow for, so the tests err towards passing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from validation.checks.dark_samples import TITLES, ZERO, DarkSample
from validation.law import DarkLaw, dark_law_of
from validation.statistics import Counts, Moments, Result, Test, goodness_of_fit, mean_test

#: A weighted mean is skewed, and needs this many events.
_ENOUGH_WEIGHTED = 5000


def _distributions(sample: DarkSample, counts: dict[str, Counts], law: DarkLaw, against: str) -> Iterator[Test]:
    for name, title in TITLES.items():
        if name in counts:
            yield Test(name, title, against, goodness_of_fit(counts[name], sample.predict(law, name)))


def _means(sample: DarkSample, law: DarkLaw, against: str) -> Iterator[Test]:
    for name, mean in sample.means(law).items():
        counts = sample.counts[name]
        impossible = round(counts.total - counts.sums.get(0, 0)) if mean < ZERO else 0
        result = Result(0.0, impossible=impossible) if impossible else mean_test(counts, mean)
        yield Test(name, f"Mean number of {name}", against.format(mean), result)


def tests(sample: DarkSample, variations: list[str], untested: Callable[[str], object]) -> Iterator[Test]:
    if not sample.has_known_scales:
        untested(
            "multiplicities, the first branching, flavours, weights, and momenta against the stored q, z and θ. They "
            "need each system's rest frame, and the momenta do not fit the systems that this format suggests; a run's "
            "HepMC output records the true ones"
        )
        return
    if sample.unconfirmed:
        untested(f"the momenta of {sample.unconfirmed} events, which do not fit the systems that this format suggests")
    yield from _distributions(sample, sample.counts, sample.law, "the evolution equations")
    means = list(_means(sample, sample.law, "the exact mean, {:.4g}"))
    yield from means
    if not means[0].result.dof and any(len(sample.counts[name].sums) > 1 for name in sample.species):
        untested("the mean number of phi, which takes a few thousand events that differ in it")
    for name in variations:
        changes = dict(sample.settings["Weights:variations"])[name]
        law = dark_law_of(sample.settings.varied(changes), [*sample.law.masses, sample.law.boson_mass])
        against = f"the law of variation {name}"
        yield from _distributions(sample, sample.varied[name], law, against)
        expected = {"weight": 1.0} | sample.means(law)
        for what in "weight", "phi":
            if sample.events >= _ENOUGH_WEIGHTED and (what == "weight" or means[0].result.dof):
                title = "Mean weight" if what == "weight" else "Mean number of phi"
                yield Test(what, title, against, sample.moments[name][what].test(expected[what]))


def multiplicities(sample: DarkSample) -> dict[str, dict[str, Any]]:
    """The mean number of each species, with its error and, if that is known, what is expected."""
    expected = sample.means(sample.law) if sample.has_known_scales else {}
    found = {name: Moments.of(sample.counts[name]) for name in sample.species}
    return {name: {"value": m.mean, "error": m.error, "expected": expected.get(name)} for name, m in found.items()}


def against_other_law(sample: DarkSample, against: str) -> Iterator[Test]:
    if sample.has_known_scales:
        law = replace(sample.law, classical=not sample.law.classical)
        yield from _distributions(sample, sample.counts, law, against)
        yield from _means(sample, law, against)
