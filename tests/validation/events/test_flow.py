"""Charge and colour: wrong codes and broken lines fail, and real generators' events do not."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hard_files import write_lhe
from made_events import failed_checks, made, written

from validation import validate

CHARGE, COLOUR, LINES = (
    "Electric charge is conserved",
    "Every branching conserves the colour representation",
    "Colour lines are unbroken",
)
QUARKS = {"id_f1": 5, "id_f2": 3}


def found(suffix="lhe", spoil=None, **settings):
    run, batch = made(**{"events": 60, "steps": 3, "full": True} | settings)
    batch = spoil(batch) or batch if spoil else batch
    return failed_checks(validate(written(run, batch, f"a.{suffix}")))


@pytest.mark.parametrize("suffix", ["parquet", "hepmc3"])
@pytest.mark.parametrize(
    ("settings", "failed"),
    [
        ({"id_f1": 11, "id_f2": 13}, set()),
        ({"id_f1": 11, "id_f2": 12, "g12": 0}, set()),
        ({"id_f1": 11}, {CHARGE}),
        ({"id_f1": 11, "id_f2": 12, "splitting_scalar": 0}, {CHARGE}),
        ({"id_f1": 11, "id_f2": 12, "initial": "phi", "splitting_fermion": 0}, {CHARGE}),
        ({"id_f1": 11, "id_f2": 13, "initial": "f1 f1"}, {CHARGE}),
        ({"id_phi": 211, "splitting_scalar": 0}, {CHARGE}),
        ({"id_f1": 5, "id_f2": 2}, {CHARGE}),
    ],
    ids=str,
)
def test_charge(suffix, settings, failed):
    assert found(suffix, **settings) == failed


@pytest.mark.parametrize("settings", [{"id_phi": 21}, {"id_f1": 1000021, "id_f2": 1000022}], ids=str)
def test_codes_that_cannot_conserve_colour(settings):
    assert found("parquet", **settings) == {COLOUR}


@pytest.mark.parametrize("suffix", ["lhe", "hepmc3", "hepmc2", "root"])
@pytest.mark.parametrize("initial", ["f1 f1bar", "f1 f2bar phi f2 f1bar"])
def test_our_quarks_have_unbroken_lines(suffix, initial):
    assert found(suffix, initial=initial, **QUARKS) == set()


def no_tags(batch):
    return replace(batch, record=replace(batch.record, colour=None))


def quark(batch, slot):
    """The row of the first quark that is in this slot of its event."""
    final = np.flatnonzero(batch.record.status == 1)
    return final[np.flatnonzero((batch.particles.positions == slot) & np.isin(batch.particles.pdg, (3, 5)))[0]]


def another_tag(batch):
    batch.record.colour[quark(batch, 0), 0] = 777


def a_pair_apart(batch):
    batch.record.colour[quark(batch, 3), 0] = 777


def an_anticolour(batch):
    batch.record.colour[quark(batch, 0)] = 0, 501


def one_tag_for_all(batch):
    batch.record.colour[batch.record.colour > 0] = 501


@pytest.mark.parametrize("suffix", ["lhe", "hepmc3"])
@pytest.mark.parametrize("spoil", [no_tags, another_tag, a_pair_apart, an_anticolour, one_tag_for_all])
def test_broken_lines_fail(suffix, spoil):
    assert found(suffix, spoil, **QUARKS) == {LINES}


def test_a_first_version_s_quarks_without_tags_fail_only_where_tags_are_needed():
    run, batch = made(events=60, steps=3, full=True, **QUARKS)
    run, batch = replace(run, format_version=1), no_tags(batch)
    assert failed_checks(validate(written(run, batch, "a.lhe"))) == {LINES}
    verdict = validate(written(run, batch, "a.hepmc3"))
    assert verdict.passed and "no colour tags" in verdict.untested[0]


def test_an_input_s_own_broken_lines_are_not_ours():
    path = Path(write_lhe())
    path.write_text(path.read_text().replace(" 501 502 ", " 501 503 "))
    assert found(input=path, events=40, id_f1=11, id_f2=13) == set()


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("pythia-6.413-ttbar.lhe", (5, 3)),
        ("sherpa-3.0.1-eejjj.lhe", (1, 3)),
        ("madgraph-2.2.1-Z-fxfx.lhe.gz", (11, 13)),
        ("powheg-box-v2-W.lhe", (11, 13)),
    ],
)
def test_real_generators_events_pass(shared, name, codes):
    settings = {"id_f1": codes[0], "id_f2": codes[1], "mass_f2": 0, "splitting_scalar": 0, "steps": 2}
    run, batch = made(input=shared / "lhe" / name, events=90, full=True, **settings)
    assert validate([written(run, batch, f"a.{suffix}") for suffix in ("lhe", "hepmc3")]).failures == []


@pytest.mark.parametrize("suffix", ["lhe", "hepmc3"])
@pytest.mark.parametrize("tags", [(777, 0), (0, 0)])
def test_an_input_s_quark_must_keep_its_line(suffix, tags):
    def spoil(batch):
        batch.record.colour[quark(batch, 0)] = tags

    hard = written(*made(events=60, steps=1, g1=0, g2=0, g12=0, full=True, **QUARKS), "hard.lhe")
    assert found(suffix, input=hard, **QUARKS) == set()
    assert found(suffix, spoil, input=hard, **QUARKS) == {LINES}
