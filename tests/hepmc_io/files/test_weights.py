"""Every weight keeps its value and its declared name."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import uproot
from hard_files import (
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
)

import hepmc_io

UP_AND_DOWN = {"up": 1.2, "down": 0.8}
DECLARED = '<initrwgt>\n<weight id="up"> a </weight>\n<weight id="down"> b </weight>\n</initrwgt>'
NAMED = '<rwgt>\n<wgt id="up"> 1.2 </wgt>\n<wgt id="down"> 0.8 </wgt>\n</rwgt>'
LISTED = "<weights> 1.2 0.8 </weights>"
#: The header, the rest of <init>, an event's weights, and what they mean.
LHE_WEIGHTS = {
    "both forms": (DECLARED, "", NAMED + "\n<weights> 77 88 </weights>", UP_AND_DOWN | {"1": 77, "2": 88}),
    "one id twice": (DECLARED.replace("down", "up"), "", NAMED.replace("down", "up"), {"up": 1.2, "up_2": 0.8}),
    "weightinfo": ("", '<weightinfo name="up"/>\n<weightinfo name="down" muf="0.5"/>', LISTED, UP_AND_DOWN),
    "weightinfo in the header": ('<weightinfo name="up"/><weightinfo name="down"/>', "", LISTED, UP_AND_DOWN),
    "weightinfo beside initrwgt": (
        DECLARED,
        "<weightinfo name='c'/>",
        NAMED + "<weights>3</weights>",
        UP_AND_DOWN | {"c": 3},
    ),
    "a name for an id": (DECLARED.replace('id="up"', 'name="up"'), "", LISTED, UP_AND_DOWN),
    "declared within init": ("", DECLARED, LISTED, UP_AND_DOWN),
    "no quotes": (DECLARED.replace('"', ""), "", NAMED.replace('"', ""), UP_AND_DOWN),
    "not declared": ("", "", NAMED, UP_AND_DOWN),
    "a comment is no declaration": (f"<!-- <weight id='old'/> -->\n{DECLARED}", "", LISTED, UP_AND_DOWN),
    "LHE 2.0": ("", "", '<weight name="up">1.2</weight>\n<weight>0.8 0.7</weight>', {"up": 1.2, "1": 0.8, "2": 0.7}),
    "the nominal's name": ("", "", NAMED.replace("down", "Default"), {"up": 1.2, "Default_2": 0.8}),
    "a group with a type, and a loose weight": (
        "<initrwgt><weightgroup type='mu'><weight id='up'>a</weight></weightgroup>"
        "<weight id='down'>b</weight></initrwgt>",
        "",
        NAMED,
        UP_AND_DOWN,
    ),
}


def assert_weights(expected, nominal=1.0):
    for path in "a.hepmc3", "a.hepmc2":
        event = hepmc_events(path)[0]
        found = list(zip(event.run_info.weight_names, event.weights, strict=True))
        spaces = "_" if path == "a.hepmc3" else " "
        assert found == [("Default", nominal), *((name.replace(" ", spaces), w) for name, w in expected.items())]
    event = lhe_events("a.lhe")[-1]
    assert (event.eventinfo.weight, event.weights) == (nominal, expected)
    assert sorted(weight.get("id") for weight in ElementTree.parse("a.lhe").iter("weight")) == sorted(expected)
    assert hepmc_io.read_runs("a.root")[0].weight_names == ["Default", *expected]
    with uproot.open("a.root") as file:
        assert list(file["Events"].arrays(filter_name="weight*")[-1].tolist().values()) == [nominal, *expected.values()]


OUTPUTS = "-o a.hepmc3 a.hepmc2 a.lhe a.root"


@pytest.mark.parametrize("form", LHE_WEIGHTS)
def test_lhe_weights(command, form):
    header, init, extra, expected = LHE_WEIGHTS[form]
    command(f"{SHOWER} -i {small_lhe([lhe_event(extra=extra)] * 2, header=header, init=init)} {OUTPUTS}")
    assert_weights(expected)
    assert "weightinfo" not in Path("a.lhe").read_text()


def test_weights_in_another_order_in_a_later_event(command):
    backwards = '<rwgt><wgt id="down">0.8</wgt><wgt id="up">1.2</wgt></rwgt>'
    command(f"{SHOWER} -i {small_lhe([lhe_event(extra=NAMED), lhe_event(extra=backwards)])} {OUTPUTS}")
    assert_weights(UP_AND_DOWN)
    events = [hepmc2_event(weights={"0": 1} | UP_AND_DOWN), hepmc2_event(weights={"down": 0.8, "0": 1, "up": 1.2})]
    command(f"{SHOWER} -i {small_hepmc2(events)} {OUTPUTS}")
    assert_weights(UP_AND_DOWN)


def hepmc_file(version, weights):
    if version == 2:
        return small_hepmc2([hepmc2_event(weights=weights)])
    return small_hepmc3([hepmc3_event(weights=" ".join(map(str, weights.values())))], weights)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("given", "nominal"),
    [
        ({"up": 1.2, "NOMINAL": 2, "down": 0.8}, "NOMINAL"),
        ({"mu R=2": 1.2, "0": 2}, "0"),
        ({"Weight": 2, "nominal": 3}, "Weight"),
        ({"Weight": 3, "": 2}, ""),
    ],
    ids=str,
)
def test_the_nominal_weight_is_the_one_that_rivet_takes(command, version, given, nominal):
    assert not warnings_in(command(f"{SHOWER} -i {hepmc_file(version, given)} {OUTPUTS}"))
    assert_weights({name: weight for name, weight in given.items() if name != nominal}, nominal=2)
    assert hepmc_io.read_runs("a.root")[0].input_nominal_name == nominal


@pytest.mark.parametrize("version", [2, 3])
def test_madgraph_s_nominal_weight_keeps_its_name_too(command, version):
    given = {"MUF=0.5_MUR=0.5_MERGING=0.000": 1.3, "MUF=2_MUR=2_MERGING=0.000": 0.7, "Weight_MERGING=0.000": 1.0}
    assert not warnings_in(command(f"{SHOWER} -i {hepmc_file(version, given)} {OUTPUTS}"))
    assert_weights(given)


def test_a_guessed_nominal_weight_gets_a_warning(command):
    (warning,) = warnings_in(command(f"{SHOWER} -i {hepmc_file(3, UP_AND_DOWN)} {OUTPUTS}"))
    assert "'up' is taken" in warning
    assert_weights(UP_AND_DOWN, nominal=1.2)


def test_a_hepmc_name_that_comes_twice(command):
    command(f"{SHOWER} -i {small_hepmc3([hepmc3_event(weights='1 1.2 0.8')], ['Default', 'up', 'up'])} {OUTPUTS}")
    assert_weights({"up": 1.2, "up_2": 0.8})


def test_our_variations_have_numbers_for_ids_in_lhe_and_keep_their_names(command):
    small_lhe([lhe_event(extra="<rwgt><wgt id='9001'>3</wgt></rwgt>")] * 3)
    command(f"{SHOWER} 'Weights:variations=up g12=1.2; down g12=0.8' -i in.lhe -o a.lhe a.root")
    # Delphes and MadAnalysis read a line at a time, and an integer after the first quote.
    assert re.findall(r'(?m)^<wgt id="(\d+)">', Path("a.lhe").read_text()) == ["9001", "9002", "9003"] * 3
    declared = {weight.text.strip(): weight.get("id") for weight in ElementTree.parse("a.lhe").iter("weight")}
    ours = hepmc_io.read("a.root")
    assert [event.weights[declared["down"]] for event in lhe_events("a.lhe")] == ours.weight_down.tolist()
    command(f"{SHOWER} 'Weights:variations=more g1=2.2' -i a.lhe -o b.lhe b.hepmc3")
    assert hepmc_events("b.hepmc3")[0].run_info.weight_names == ["Default", "9001", "up", "down", "more"]
    assert list(lhe_events("b.lhe")[0].weights) == ["9001", "9002", "9003", "9004"]
