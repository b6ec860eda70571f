"""The references against published numbers, and against each other."""

import csv
import subprocess
import sys
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from outcomes import P_MIN, published

from validation import Intractable, Law, goodness_of_fit, predict, theta_max_density
from validation.references.evolution import mean_multiplicities

couplings = st.integers(-30, 30).map(lambda n: n / 10)
laws = st.builds(
    Law.of,
    steps=st.integers(1, 3),
    initial=st.lists(st.sampled_from(["f1", "f2", "f1bar", "phi"]), min_size=1, max_size=3),
    g1=couplings,
    g2=couplings,
    g12=couplings,
    splitting_scalar=st.sampled_from([1, 0, 0.4]),
    engine=st.sampled_from(["exact", "markov"]),
)


def test_one_step():
    found = predict(Law.of(steps=1, initial="f1"), "joint")
    expected = {((0,), (1,)): 0.141015, ((0,), (2,)): 0.130796, ((1,), (1, 0)): 0.627151, ((1,), (2, 0)): 0.101038}
    assert found == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("g12", "none", "five"), [(1, 0.271811, 0.249688), (0, 0.110935, 0.119627)])
def test_five_steps(g12, none, five):
    found = predict(Law.of(steps=5, initial="f1", g12=g12), "emissions")
    assert (found[0], found[5]) == pytest.approx((none, five), abs=1e-6)


@pytest.mark.parametrize("steps", [2, 3, 5])
@pytest.mark.parametrize("g12", [0, 1])
def test_the_authors_counts_follow_the_reference(shared, steps, g12):
    law = predict(Law.of(steps=steps, initial="f1", g12=g12), "joint")
    assert goodness_of_fit(published(shared, steps, g12), law).p_value > P_MIN


def test_the_authors_classical_chain(shared):
    with (shared / "published" / "markov_emissions.csv").open() as file:
        for row in csv.DictReader(file):
            law = Law.of(steps=row["steps"], initial=row["initial"], g12=0, engine="markov")
            p = predict(law, "emissions")[int(row["emissions"])]
            assert abs(float(row["probability"]) - p) < 4.5 * np.sqrt(p * (1 - p) / 1e7) + 1e-7


@given(laws)
def test_the_recursion_agrees_with_brute_force(law):
    joint = predict(law, "joint")
    assert sum(joint.values()) == pytest.approx(1)
    first = next((i for i, flavour in enumerate(law.initial) if flavour), None)
    summed = defaultdict(lambda: defaultdict(float))
    for (history, final), p in joint.items():
        summed["counts"][final.count(0), len(final) - final.count(0)] += p
        summed["emissions_and_flavour"][np.count_nonzero(history), 1 if first is None else abs(final[first])] += p
        summed["first_step"][next((m for m, h in enumerate(history) if h), -1)] += p
        summed["early_history"][history] += p
    for name, expected in summed.items():
        found = predict(law, name)
        assert all(abs(found.get(value, 0) - expected[value]) < 1e-12 for value in {*found, *expected})


@given(laws)
def test_without_mixing_the_quantum_law_is_the_classical_chain(law):
    law = replace(law, tables=(*law.tables[:2], (0.0,) * law.steps, *law.tables[3:]))
    assert predict(replace(law, classical=True), "joint") == pytest.approx(
        predict(replace(law, classical=False), "joint")
    )


def test_the_theta_max_curve_is_two_exponentials():
    values, vectors = np.linalg.eigh([[2, 1], [1, 1]])
    rates, x = values**2 / (4 * np.pi), np.linspace(np.log(1e-3), 0, 9)
    expected = np.exp(np.outer(x, rates)) @ (vectors[0] ** 2 * rates)
    assert theta_max_density(Law.of(initial="f1"), x) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("engine", ["exact", "markov"])
def test_the_recursion_approaches_the_evolution_equations_as_one_over_n(engine):
    common = {"initial": "f1", "engine": engine, "epsilon": 0.05}
    limit = mean_multiplicities(Law.of(steps="continuum", **common))[0]
    means = [
        sum(n * p for n, p in predict(Law.of(steps=steps, **common), "scalars").items()) for steps in (200, 400, 800)
    ]
    assert abs(means[2] - limit) > 1e-3
    # Richardson's extrapolation removes the terms in 1/N and 1/N².
    assert (8 * means[2] - 6 * means[1] + means[0]) / 3 == pytest.approx(limit, abs=1e-4)


@pytest.mark.parametrize(
    ("settings", "observable"),
    [({"steps": 12}, "joint"), ({"steps": 12, "g12End": -1}, "emissions"), ({"steps": "continuum"}, "emissions")],
)
def test_what_cannot_be_computed_says_so(settings, observable):
    with pytest.raises(Intractable):
        predict(Law.of(**settings), observable)


def test_the_references_use_no_model_engine_or_circuit():
    script = (
        "import sys, validation as v; [v.predict(v.Law.of(steps=2), name) for name in ('joint', 'emissions')];"
        "print(*sys.modules)"
    )
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "validation.references.joint" in loaded
    assert not [
        m for m in loaded if m.startswith(("qshower.model.couplings", "qshower.engines", "qshower.circuits", "qiskit"))
    ]
