"""Variation weights of the dark shower."""

import awkward as ak
import numpy as np
import pytest
from dark_cases import G3, THREE, dark, flavours
from outcomes import P_MIN, same_events
from scipy import integrate, linalg, stats

OTHER = G3 + np.array([[0.1, -0.1, 0], [-0.1, 0.1, 0.05], [0, 0.05, 0.1]])


def observables(events):
    flavour, emissions = flavours(events.Particle.pdgId), ak.num(events.Emission)
    values = [emissions, emissions == 0, flavour[:, 0] == flavour[:, 1], ak.sum(np.log(events.Emission.scale), axis=1)]
    values += [ak.sum(flavour == kind, axis=1) for kind in (1, 2, 3)]
    return [ak.to_numpy(value).astype(float) for value in values]


@pytest.mark.parametrize("size", [30_000, pytest.param(200_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(("engine", "pair"), [("exact", "given"), ("exact", "couplings"), ("markov", "couplings")])
def test_weighted_events_follow_the_varied_law(engine, pair, size):
    case = {**THREE, "engine": engine, "pairState": pair}
    changes = {"m": {"matrix": OTHER}, "a": {"alpha": 0.33}, "s": {"scalar": 1.3, "fermion": 0.9}}
    events = dark(size, seed=1, variations=changes, **case)
    for name, change in changes.items():
        keywords = {
            {"scalar": "splitting_scalar", "fermion": "splitting_fermion"}.get(k, k): v for k, v in change.items()
        }
        weights, direct = ak.to_numpy(events[f"weight_{name}"]), observables(dark(size, seed=2, **case | keywords))
        assert stats.ttest_1samp(weights, 1).pvalue > P_MIN
        pairs = list(zip(observables(events), direct, strict=True))
        assert min(stats.ttest_ind(weights * x, y, equal_var=False).pvalue for x, y in pairs) > P_MIN / len(pairs)
        assert min(stats.ttest_ind(x, y, equal_var=False).pvalue for x, y in pairs) < 1e-8


def test_each_weight_is_the_ratio_of_amplitudes():
    """With no masses and no splitting K = G √(P / 8π²), so the amplitude is Gᵉ exp(-G² S / 2) for e emissions."""
    g, other = np.array([[1.5, 0.8], [0.8, -0.6]]), np.array([[1.2, 1.0], [1.0, -0.2]])
    case = {"matrix": g, "initial": "f1", "eCM": 100, "splitting_scalar": 0, "seed": 3}
    events = dark(25, variations={"v": {"matrix": other}}, **case)
    assert same_events(events.Particle, dark(25, **case).Particle)

    def rate(t):
        edge = (1 - np.sqrt(1 - 4 * np.exp(-t / 2))) / 2
        return (2 * np.log((1 - edge) / edge) - 1.5 * (1 - 2 * edge)) / (8 * np.pi**2)

    for event in events:
        scales, shares = np.asarray(event.Emission.scale), np.asarray(event.Emission.z)
        quiet = zip([200, *(shares * scales)], [*scales, 4], strict=True)
        sudakov = sum(integrate.quad(rate, 2 * np.log(low), 2 * np.log(high))[0] for high, low in quiet if high > 4)
        nominal, varied = (
            np.linalg.matrix_power(m, len(scales)) @ linalg.expm(-m @ m * sudakov / 2) for m in (g, other)
        )
        final = event.Particle.pdgId[0] - 4900101
        assert event.weight_v == pytest.approx((varied[final, 0] / nominal[final, 0]) ** 2, rel=1e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("'matrix=1 0; 0 1' 'variations=v matrix=1 0.1; 0.1 1'", "cannot make, through f1 → f2"),
        ("'matrix=1 1; 1 -1' 'variations=v matrix=(1 1; 1 0.5)'", "without an emission"),
        ("'variations=v matrix=1'", "size"),
        ("'matrix=1 1; 1 2' 'variations=v g12=1.1'", "overrides"),
        ("'variations=v g1End=1'", "in variation 'v', Couplings:g1End belongs"),
        ("model=paper engine=exact 'variations=v alpha=0.1'", "belongs to Shower:model = dark"),
    ],
)
def test_variations_that_cannot_be_exact_are_refused(command, line, cause):
    assert cause in command.refusal(f"run -o a.root -s model=dark {line}")
