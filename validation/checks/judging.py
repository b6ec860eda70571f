"""Putting samples to the test."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from qshower.model.flavours import NAMES
from validation.checks.distance import distances
from validation.checks.observables import TITLES
from validation.checks.samples import Collection, Sample, Source
from validation.law import Intractable, law_of
from validation.references.evolution import mean_multiplicities
from validation.references.predictions import predict
from validation.statistics import Result, goodness_of_fit, holm, mean_test, two_sample
from validation.verdict import Verdict

#: The chance that correct files fail, all tests together.
ALPHA = 0.001
#: A variation is tested only if its effective sample is this share of the events: the test trusts the weights' spread.
MIN_EFFECTIVE = 0.5
#: Fewer events are compared with exact predictions only.
_FEW = 100


def judge(collection: Collection, alpha: float = ALPHA) -> Verdict:
    files = [_file(source) for source in collection.sources]
    samples = [_sample(sample) for sample in collection.samples]
    failures = [
        f"{file['name']}: not true of {check['failed']} events, the first being {check['first_event']}: {check['name']}"
        if check["first_event"] is not None
        else f"{file['name']}: not true: {check['name']}"
        for file in files
        for check in file["checks"]
        if check["failed"]
    ]
    tests = [(sample, test) for sample in samples for test in sample["tests"]]
    for (sample, test), adjusted in zip(tests, holm([test["p_value"] for _, test in tests]), strict=True):
        test.update(adjusted_p_value=adjusted, passed=adjusted >= alpha)
        if not test["passed"]:
            how = f"{test['impossible']} impossible events" if test["impossible"] else f"p = {test['p_value']:.2g}"
            failures.append(f"{sample['name']}: {test['title']}, against {test['against']}: {how}")
    return Verdict(not failures, alpha, failures, files, samples)


def _file(source: Source) -> dict[str, Any]:
    run = source.run
    checks = [
        {"name": name, "failed": n, "first_event": source.examples.get(name)} for name, n in source.failed.items()
    ]
    sums_agree = math.isclose(source.sum_weights, run.sum_weights, rel_tol=1e-6, abs_tol=1e-9 * source.events)
    failed = int(source.events != run.event_count or not sums_agree)
    checks.append({"name": "The run's totals are those of its events", "failed": failed, "first_event": None})
    kept = ("seed", "complete", "retried", "dropped", "unshowered", "device", "job_ids", "shots", "impossible_shots")
    facts = {name: getattr(run, name) for name in kept}
    return {"name": source.name, "events": source.events, **facts, "checks": checks, "card": run.card}


def name_of(sample: Sample) -> str:
    law, settings = sample.law, sample.settings
    engine = sample.run.device or settings["Shower:engine"]
    if settings["Circuit:algorithm"] == "static" and settings["Shower:engine"] in ("aer", "ibm"):
        engine += " (static)"
    steps = "continuum" if law.steps is None else f"N = {law.steps}"
    return f"{engine}, {steps}, from {' '.join(NAMES[flavour] for flavour in law.initial)}"


def _sample(sample: Sample) -> dict[str, Any]:
    noisy = bool(sample.run.device)
    entry: dict[str, Any] = {
        "name": name_of(sample),
        "files": sample.sources,
        "events": sample.events,
        "law": "classical" if sample.law.classical else "quantum",
        "tests": [] if noisy else [_entry(*test) for test in _tests(sample) if test[2].dof or test[2].impossible],
        "distances": {},
        "other_law": [],
        "variations": {name: counts["emissions"].effective for name, counts in sample.varied.items()},
    }
    try:
        entry["coherence"] = sample.coherence()
    except Intractable as reason:
        entry.update(coherence=None, no_coherence_because=str(reason))
    for name in ("joint", "early_history", "emissions", "emissions_and_flavour", "first_step") if noisy else ():
        with contextlib.suppress(Intractable):
            if name in sample.counts:
                found = distances(sample.counts[name], predict(sample.law, name))
                entry["distances"][name] = {measure: asdict(estimate) for measure, estimate in found.items()}
    return entry


def _entry(observable: str, against: str, result: Result) -> dict[str, Any]:
    return {"observable": observable, "title": TITLES[observable], "against": against, **result._asdict()}


def _comparable(sample: Sample) -> list[str]:
    skipped = () if sample.has_known_kinematics else ("leading_flavour",)
    return [name for name in TITLES if name in sample.counts and name not in skipped]


def _tests(sample: Sample) -> Iterator[tuple[str, str, Result]]:
    for name in _comparable(sample):
        try:
            yield name, "the exact law", goodness_of_fit(sample.counts[name], predict(sample.law, name))
        except Intractable:
            if sample.events >= _FEW and sample.peer:
                against = f"{sample.peer.events:,} new {sample.peer.settings['Shower:engine']} events"
                yield name, against, two_sample(sample.counts[name], sample.peer.counts[name])
    if sample.law.steps is None:
        for name, mean in zip(("scalars", "f1", "f2"), mean_multiplicities(sample.law), strict=True):
            yield name, f"the exact mean, {mean:.4g}", mean_test(sample.counts[name], mean)
    for name, changes in sample.settings["Weights:variations"]:
        law = replace(law_of(sample.settings.varied(changes)), initial=sample.law.initial)
        observable = "first_step" if law.steps is None else "emissions"
        counts = sample.varied[name][observable]
        with contextlib.suppress(Intractable):
            if counts.effective >= MIN_EFFECTIVE * sample.events:
                yield observable, f"the law of variation {name}", goodness_of_fit(counts, predict(law, observable))


def against_other_law(sample: Sample) -> list[dict[str, Any]]:
    """How clearly the sample differs from the classical chain or, if it is of that, from the quantum law."""
    if sample.events < _FEW or not sample.rival:
        return []
    against = "the quantum law" if sample.law.classical else "the classical chain"
    names = [name for name in _comparable(sample) if name in sample.rival.counts]
    return [_entry(name, against, two_sample(sample.counts[name], sample.rival.counts[name])) for name in names]
