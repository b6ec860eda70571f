"""What a file says of its particles, their places and its beams stands, whatever the shape of its records."""

import re
from pathlib import Path

import awkward as ak
import numpy as np
import pylhe
import pytest
from commands import ROOT
from hard_files import (
    ELECTRONS,
    MUON_PAIR,
    NO_SHOWER,
    QUARKS,
    SHOWER,
    hepmc2_event,
    hepmc3_event,
    hepmc_events,
    lhe_event,
    lhe_events,
    small_hepmc2,
    small_hepmc3,
    small_lhe,
    warnings_in,
    write_lhe,
)
from outcomes import same_events

import hepmc_io
import qshower

TAUS = "15 1 1 2 0 0 30 0 39.96052 50 1.77686 0.087 -1\n-15 1 1 2 0 0 -30 0 -39.96052 50 1.77686 0.05 1\n"
HEAVY = "4900101 1 1 2 0 0 24 0 32 50 30 250 1\n-4900101 1 1 2 0 0 -24 0 -32 50 30 120 -1\n"
TABLE = "DECAY 4900101 1.0e-15\n 1.0 2 11 -11\n"


def test_helicity_and_lifetime_stay_with_a_particle_that_did_not_change(command):
    command(f"{NO_SHOWER} Id:f1=15 -i {small_lhe([lhe_event(QUARKS + TAUS)] * 40)} -o a.lhe a.hepmc3")
    command("convert a.hepmc3 -o b.lhe")
    for event in lhe_events("a.lhe") + lhe_events("b.lhe"):
        assert [(p.id, p.lifetime, p.spin) for p in event.particles[2:]] == [(15, 0.087, -1), (-15, 0.05, 1)]
    command(f"{SHOWER} Id:f1=15 -i in.lhe -o a.lhe")
    changed = 0
    for event, history in zip(lhe_events("a.lhe"), hepmc_io.read("a.lhe").Emission.emitter.tolist(), strict=True):
        for slot, p in enumerate(event.particles[2:]):
            if abs(p.id) == 15 and (slot > 1 or slot in history):
                changed += 1
                assert p.spin == 9 and 0 < p.lifetime < 2
    assert changed > 10


@pytest.mark.parametrize(
    "slha",
    [
        f"<slha>\nBLOCK MASS\n 4900101 30.0\n{TABLE}</slha>",
        f"<slha>\n{TABLE.lower()}Block mass Q= 91 # masses\n# PDG\n\n  4900101 3.0D+01 # qv\n   6 173\n</slha>",
        f"<initrwgt></initrwgt>\n<slha>\n<![CDATA[\nBLOCK MASS\n 4900101 30.0\n{TABLE}]]>\n</slha>",
        f"<slha>\n{TABLE}</slha>",
    ],
)
def test_a_particle_keeps_its_mass_and_its_decay_table(command, slha):
    small_lhe([lhe_event(QUARKS + HEAVY)] * 20, header=slha)
    command("run --engine exact --seed 1 -s Shower:steps=4 Splitting:scalar=0 -i in.lhe -o a.lhe")
    text = Path("a.lhe").read_text().partition("<qshower>")[0].upper()
    assert text.count("BLOCK MASS") == text.count("DECAY 4900101") == 1 and TABLE.upper() in text
    assert len(re.findall(r"\n +4900101 +(?:30.0|3.0D\+01)\s", text)) == 1
    assert "\nDECAY 4900111 0.0\n" in text and text.index("<SLHA") < (text + "<INITRWGT").index("<INITRWGT")
    assert {p.m for event in lhe_events("a.lhe") for p in event.particles if abs(p.id) == 4900101} == {30}


def test_a_mass_that_the_card_gives_replaces_the_header_s(command):
    small_lhe([lhe_event(QUARKS + HEAVY)], header="<slha>\nBLOCK MASS\n 4900101 30.0 # qv\n 4900102 2.5\n</slha>")
    command("run --engine exact --seed 1 -s Shower:steps=4 Mass:f1=10 -i in.lhe -o a.lhe")
    assert "\n 4900101 10.0 # qv\n 4900102 2.5\n" in Path("a.lhe").read_text()
    assert hepmc_io.read_runs("a.lhe")[0].shower_particles[:2] == [[4900101, 10], [4900102, 2.5]]


@pytest.mark.parametrize("path", ["a.hepmc3", "a.hepmc2", "plugin"])
def test_an_event_s_position_is_kept(command, path):
    small_hepmc3([hepmc3_event(position=" @ 1 2 30 4")] * 4)
    if path == "plugin":
        events = qshower.Generator(engine="exact", seed=1, id_f1=11, id_f2=13).shower(hepmc_events("in.hepmc3"))
    else:
        command(f"{SHOWER} -i in.hepmc3 -o {path}")
        events = hepmc_events(path)
    assert {tuple(vertex.position) for event in events for vertex in event.vertices} == {(1, 2, 30, 4)}
    assert path == "a.hepmc2" or {tuple(event.event_pos()) for event in events} == {(1, 2, 30, 4)}


LONG_LIVED = """P 1 0 11 0 0 100 100 0 4
P 2 0 -11 0 0 -25 25 0 4
V -1 0 [1,2] @ 1 2 3 4
P 3 -1 13 42 0 31.5 52.5 0 1
P 4 -1 9900012 -42 0 43.5 72.5 40 2
V -2 0 [4] @ -419 2 438 729
P 5 -2 -14 -21 20 21.75 36.25 0 1
P 6 -2 14 -21 -20 21.75 36.25 0 1
"""
LONG_LIVED_LHE = """11 -1 0 0 0 0 0 0 100 100 0 0 9
-11 -1 0 0 0 0 0 0 -25 25 0 0 9
13 1 1 2 0 0 42 0 31.5 52.5 0 0 9
9900012 2 1 2 0 0 -42 0 43.5 72.5 40 400 9
-14 1 4 4 0 0 -21 20 21.75 36.25 0 0 9
14 1 4 4 0 0 -21 -20 21.75 36.25 0 0 9
"""


@pytest.mark.parametrize("source", ["hepmc3", "lhe"])
def test_a_recoiling_particle_decays_on_its_new_line_of_flight_at_the_same_proper_time(command, source):
    path = (
        small_hepmc3([hepmc3_event(LONG_LIVED)] * 8) if source != "lhe" else small_lhe([lhe_event(LONG_LIVED_LHE)] * 8)
    )
    command(f"{SHOWER} -i {path} -o a.hepmc3 a.hepmc2 a.lhe")
    energies = set()
    for event in hepmc_events("a.hepmc3") + hepmc_events("a.hepmc2"):
        (mother,) = next(p for p in event.particles if p.pid == 14).parents
        flight = np.subtract(list(mother.end_vertex.position), list(mother.production_vertex.position))
        assert flight == pytest.approx(np.array(list(mother.momentum)) * 400 / 40, abs=1e-9)
        energies.add(mother.momentum.e)
    assert len(energies) > 4
    lifetimes = [p.lifetime for event in lhe_events("a.lhe") for p in event.particles if p.id == 9900012]
    assert lifetimes == pytest.approx([400] * 8)


HEAVY_ION, PDF = "7 6 5 8 1 2 3 4 5 9.5 0.25 0.125 70", "11 -11 0.912345678901 0.8 100 0.5 0.6 247000 247001"


@pytest.mark.parametrize("source", ["hepmc2", "hepmc3", "v0", "v1"])
def test_pdf_and_heavy_ion_information_is_kept(command, source):
    forms = {"hepmc3": f"{HEAVY_ION} 0", "v0": f"v0 {HEAVY_ION} 0 -1 -1 -1 -1 0 0"}
    forms["v1"] = "v1 7 6 5 8 3 4 5 9.5 0.25 70 0 0 1 0 1 1 0 0"
    if source == "hepmc2":
        path = small_hepmc2([hepmc2_event(lines=f"H {HEAVY_ION}\nF {PDF}\n", states="2 17 4")])
    else:
        path = small_hepmc3([hepmc3_event(attributes=f"A 0 GenHeavyIon {forms[source]}\nA 0 GenPdfInfo {PDF}\n")])
    command(f"{SHOWER} -i {path} -o a.hepmc2 a.hepmc3 a.lhe")
    expected = HEAVY_ION.replace("0.125", "0") if source == "v1" else HEAVY_ION
    assert f"\nH {expected}\nF {PDF}\n" in Path("a.hepmc2").read_text()
    assert "\n#pdf 11 -11 0.912345678901 0.8 100.0 0.5 0.6\n" in Path("a.lhe").read_text()
    plugged = qshower.Generator(engine="exact", id_f1=11, id_f2=13).shower(hepmc_events(path)[0])
    for event in hepmc_events("a.hepmc2")[0], hepmc_events("a.hepmc3")[0], plugged:
        assert (event.heavy_ion.Ncoll, event.heavy_ion.impact_parameter, event.heavy_ion.sigma_inel_NN) == (8, 9.5, 70)
        assert (event.pdf_info.x1, event.pdf_info.pdf_id2) == (pytest.approx(0.912345678901), 247001)
    if source == "hepmc2":
        assert re.search(
            r"\nE 1 3 91.1876543219 0.118 0.0078 7 0 \d+ 10001 10002 2 17 4 1 1.0\n", Path("a.hepmc2").read_text()
        )


def test_pythia_s_pdf_comment_becomes_hepmc_s_attribute(command):
    command(f"{SHOWER} -i {small_lhe([lhe_event(extra='#pdf 2 -2 1.1D-01 0.2 173 0.5 0.3')])} -o a.hepmc3 a.lhe")
    pdf = hepmc_events("a.hepmc3")[0].pdf_info
    assert (pdf.parton_id2, pdf.x1, pdf.scale) == (-2, 0.11, 173) and Path("a.lhe").read_text().count("#pdf") == 1


TARGET = """11 -1 0 0 0 0 0 0 8 8 0 0 9
623 -1 0 0 0 0 0 0 0 171 171 0 9
11 1 1 2 0 0 0.3 0 0.4 0.5 0 0 9
622 1 1 2 0 0 -0.3 0 7.49 7.49996 0.244 0 9
623 1 1 2 0 0 0 0 0.11 171.00004 171 0 9
"""


@pytest.mark.parametrize(
    ("beams", "particles", "masses", "at_rest"),
    [
        ("11 623 8 171", TARGET, [0.000511, 171], True),
        ("211 2212 190 0.938", QUARKS + ELECTRONS, [0.13957, 0.93827], True),
        ("-13 2212 190 0", QUARKS + ELECTRONS, [0.10566, 0.93827], True),
        ("1000822080 22 522080 100", QUARKS + ELECTRONS, [193.73, 0], False),
    ],
)
def test_every_beam_has_its_true_mass(command, beams, particles, masses, at_rest):
    command(f"{NO_SHOWER} -i {small_lhe([lhe_event(particles)], beams=beams)} -o a.hepmc3")
    first, second = hepmc_events("a.hepmc3")[0].particles[:2]
    assert [first.generated_mass, second.generated_mass] == pytest.approx(masses, rel=1e-3)
    assert [first.momentum.m(), second.momentum.m()] == pytest.approx(masses, rel=1e-3)
    assert first.momentum.pz > 0 and (second.momentum.pz == 0) == at_rest


@pytest.mark.parametrize("backwards", [False, True])
def test_two_parentless_particles_are_the_beams(command, backwards):
    body = MUON_PAIR.replace(" 0 4\n", " 0 3\n")
    body = body.replace("0 0 50", "0 0 +").replace("0 0 -50", "0 0 50").replace("+", "-50") if backwards else body
    command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(body)])} -o a.lhe a.hepmc2")
    info, codes = pylhe.LHEFile.fromfile("a.lhe").init.initInfo, [-11, 11] if backwards else [11, -11]
    assert (info.beamA, info.beamB, info.energyA, info.energyB) == (*codes, 50, 50)
    assert [(p.id, p.status, p.pz) for p in lhe_events("a.lhe")[0].particles[:2]] == [
        (codes[0], -1, 50),
        (codes[1], -1, -50),
    ]
    assert " 10001 10002 " in Path("a.hepmc2").read_text()


def test_events_without_incoming_lines_or_with_one(command):
    command(f"{SHOWER} -i {small_lhe([lhe_event(ELECTRONS.replace(' 1 1 2 ', ' 1 0 0 '))] * 9)} -o a.hepmc3 a.lhe")
    assert ak.sum(ak.num(hepmc_io.read("a.lhe").Emission)) > 9
    for event, written in zip(hepmc_events("a.hepmc3"), lhe_events("a.lhe"), strict=True):
        assert [(p.pid, p.status, p.momentum.e) for p in event.beams] == [(2212, 4, 6500)] * 2
        assert {(p.status, p.mother1, p.mother2) for p in written.particles} == {(1, 0, 0)}
        assert sum(p.e for p in written.particles) == pytest.approx(100)
    decay = "23 -1 0 0 0 0 0 0 0 100 100 0 9\n" + ELECTRONS.replace(" 1 1 2 ", " 1 1 1 ")
    command(f"{SHOWER} -i {small_lhe([lhe_event(decay)])} -o a.lhe")
    first, *others = lhe_events("a.lhe")[0].particles
    assert (first.id, first.status) == (23, -1) and {(p.status, p.mother1, p.mother2) for p in others} == {(1, 1, 1)}


LOOP = """P 1 0 11 0 0 50 50 0 4
P 2 0 -11 0 0 -50 50 0 4
V -1 4 [1,2,5,6]
P 3 -1 11 0 0 50 50 0 3
P 4 -1 -11 0 0 -50 50 0 3
V -2 1 [3,4]
P 5 -2 13 30 0 40 50 0 3
P 6 -2 -13 -30 0 -40 50 0 3
P 7 -1 13 30 0 40 50 0 1
P 8 -1 -13 -30 0 -40 50 0 1
"""


def test_a_loop_is_read_and_written(command):
    command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(LOOP)] * 6)} -o a.hepmc3 a.hepmc2 a.lhe a.root")
    command(f"{SHOWER} -i a.hepmc2 -o b.hepmc3")
    plugged = qshower.Generator(engine="exact", seed=1, id_f1=11, id_f2=13).shower(hepmc_events("in.hepmc3"))
    for event in hepmc_events("a.hepmc3") + hepmc_events("a.hepmc2") + hepmc_events("b.hepmc3") + plugged:
        inner, outer = (next(v for v in event.vertices if v.status == status) for status in (1, 4))
        assert {p.end_vertex.id for p in inner.particles_out} == {outer.id}
        assert {p.production_vertex.id for p in inner.particles_in} == {outer.id}
        assert sum(p.momentum.e for p in event.particles if p.status == 1) == pytest.approx(100)
    assert all(same_events(hepmc_io.read(f"a.{kind}"), hepmc_io.read("a.root")) for kind in ("hepmc3", "hepmc2", "lhe"))


def test_a_particle_may_stand_before_its_mother(command):
    pair = "P 1 0 11 0 0 50 50 0 4\nP 2 0 -11 0 0 -50 50 0 4\nP 3 5 13 30 0 40 50 0 1\nP 4 5 -13 -30 0 -40 50 0 1\n"
    event = hepmc3_event(pair + "V -2 0 [1,2]\nP 5 -2 23 0 0 0 100 100 2\n", "A -1 tag Z\n", vertices=2)
    command(f"{SHOWER} -i {small_hepmc3([event])} -o a.hepmc3")
    (event,) = hepmc_events("a.hepmc3")
    (z,) = (p for p in event.particles if p.pid == 23)
    assert [p.pid for p in z.children] == [13, -13] and "tag" in z.end_vertex.attributes


def test_what_cannot_take_recoil_passes_through_and_is_counted(command):
    alone = LOOP.replace("P 8 -1 -13", "P 8 -2 -13")
    done = command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(alone), hepmc3_event()])} -o a.hepmc3")
    assert re.search(r"unshowered +1\n", done.err) and re.search(r"no recoil partner +2,", done.err)
    assert sorted(hepmc_io.read("a.hepmc3").Particle.px[0].tolist()) == [-30, 30]


def test_a_wrong_count_of_vertices_puts_nothing_on_standard_output(command):
    done = command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(vertices=2), hepmc3_event(vertices=0)])} -o - a.hepmc3")
    assert done.out == Path("a.hepmc3").read_text() and done.out.count("\nE ") == 2
    for lines in MUON_PAIR.replace("V -1 0 [1,2]\n", ""), MUON_PAIR.replace("P 4 -1", "P 4 9"):
        done = command.attempt(f"{SHOWER} -i {small_hepmc3([hepmc3_event(lines, vertices=1)])} -o -")
        assert (done.status, done.out) == (2, "") and "event 1: a particle comes from" in done.err


def test_spaces_and_units_that_hepmc_would_misread(command):
    small_hepmc3([hepmc3_event(MUON_PAIR.replace(" 30 ", "  30\t"))])
    command(f"{NO_SHOWER} Mass:f2=0 -i in.hepmc3 -o a.root")
    assert hepmc_io.read("a.root").Particle.pz[0].tolist() == pytest.approx([40, -40])
    small_hepmc3([hepmc3_event().replace("GEV MM", "TEV MM")])
    assert "event 1: its units" in command.refusal(f"{SHOWER} -i in.hepmc3 -o b.root")


def test_only_prompt_particles_shower(command):
    pion = "P 5 -1 111 0 3 0 3.003035 0.135 2\nP 6 5 22 0 2 0 2 0 1\n"
    pion += "P 7 5 11 0.03 0.5 0 0.5015175 0.000511 1\nP 8 5 -11 -0.03 0.5 0 0.5015175 0.000511 1\n"
    command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(MUON_PAIR + pion, vertices=2)] * 30)} -o a.root")
    assert hepmc_io.read("a.root").Initial.pdgId.tolist() == [[13, -13]] * 30
    assert hepmc_io.read_runs("a.root")[0].retried == 0


def test_codes_that_violate_charge_are_named_and_the_run_finishes(command):
    small_lhe([lhe_event(QUARKS + ELECTRONS.replace("\n-11", "\n-12"))] * 3)
    (warning,) = warnings_in(command(f"{SHOWER} Id:f2=12 -i in.lhe -o a.lhe"))
    assert "Id:f2 = 12" in warning and "charge" in warning and len(lhe_events("a.lhe")) == 3


@pytest.mark.parametrize("kind", ["hepmc3", "hepmc2", "lhe"])
def test_input_that_qshower_has_showered_gets_a_warning(command, kind):
    assert not warnings_in(command(f"{SHOWER} -i {write_lhe(events=8)} -o a.{kind}"))
    (warning,) = warnings_in(command(f"{NO_SHOWER} -i a.{kind} -o b.root"))
    assert "already showered" in warning
    with pytest.warns(qshower.QShowerWarning, match="already showered"):
        qshower.Generator(engine="exact", steps=2).write("c.hepmc3", input=ROOT / f"tests/format_1/events.{kind}")
    assert " weights " not in Path("c.hepmc3").read_text()


def test_the_plugin_warns_of_it_too():
    qshower.Generator(engine="exact", events=2).write("a.hepmc3")
    with pytest.warns(qshower.QShowerWarning, match="already showered"):
        qshower.Generator(engine="exact", steps=2).shower(hepmc_events("a.hepmc3"))


def test_event_groups_are_not_lost_in_silence(command):
    small_lhe(["<eventgroup>\n", lhe_event(), lhe_event(weight=-0.9), "</eventgroup>\n"])
    assert "<eventgroup>" in warnings_in(command(f"{SHOWER} -i in.lhe -o a.root"))[0]
