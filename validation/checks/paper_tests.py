"""The statistical tests of a sample of the paper's model."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from typing import Any

from validation.checks.distance import distances
from validation.checks.paper_samples import Sample
from validation.events.observables import TITLES
from validation.law import Intractable, law_of
from validation.references.evolution import mean_multiplicities
from validation.references.predictions import predict
from validation.statistics import Result, Test, goodness_of_fit, mean_test, two_sample

#: Fewer events are compared with exact predictions only.
_FEW = 100


def _test(observable: str, against: str, result: Result) -> Test:
    return Test(observable, TITLES[observable], against, result)


def _comparable(sample: Sample) -> list[str]:
    skipped = () if sample.has_known_kinematics else ("leading_flavour",)
    return [name for name in TITLES if name in sample.counts and name not in skipped]


def tests(sample: Sample, variations: list[str], untested: Callable[[str], object]) -> Iterator[Test]:
    for name in _comparable(sample):
        try:
            yield _test(name, "the exact law", goodness_of_fit(sample.counts[name], predict(sample.law, name)))
        except Intractable:
            if sample.events >= _FEW and sample.peer:
                against = f"{sample.peer.events:,} new {sample.peer.settings['Shower:engine']} events"
                yield _test(name, against, two_sample(sample.counts[name], sample.peer.counts[name]))
            elif sample.events >= _FEW and name == "emissions":
                untested("multiplicities and final flavours, for which these settings have no law or sampler in reach")
    if sample.law.steps is None:
        for name, mean in zip(("scalars", "f1", "f2"), mean_multiplicities(sample.law), strict=True):
            yield _test(name, f"the exact mean, {mean:.4g}", mean_test(sample.counts[name], mean))
    for name in variations:
        changes = dict(sample.settings["Weights:variations"])[name]
        law = replace(law_of(sample.settings.varied(changes)), initial=sample.law.initial)
        observable = "first_step" if law.steps is None else "emissions"
        try:
            result = goodness_of_fit(sample.varied[name][observable], predict(law, observable))
            yield _test(observable, f"the law of variation {name}", result)
        except Intractable as reason:
            untested(f"the weights of {name}, since {reason}")


def distances_from_the_law(sample: Sample) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for name in "joint", "early_history", "emissions", "emissions_and_flavour", "first_step":
        with contextlib.suppress(Intractable):
            if name in sample.counts:
                found = distances(sample.counts[name], predict(sample.law, name))
                result[name] = {measure: asdict(estimate) for measure, estimate in found.items()}
    return result


def against_other_law(sample: Sample, against: str) -> Iterator[Test]:
    if sample.events >= _FEW and sample.rival:
        for name in _comparable(sample):
            if name in sample.rival.counts:
                yield _test(name, against, two_sample(sample.counts[name], sample.rival.counts[name]))
