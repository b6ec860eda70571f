"""Whatever points at a particle or a vertex follows it."""

import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
from hard_files import (
    SHOWER,
    Z_AND_GLUON,
    hepmc2_event,
    hepmc3_event,
    hepmc_events,
    lhe_event,
    lhe_events,
    small_hepmc2,
    small_hepmc3,
    small_lhe,
)

import hepmc_io
import qshower

SCALES = {
    "by line": '<scales pt_clust_4="13000" pt_clust_5="12000" pt_clust_6="31"></scales>',
    "closed, in single quotes": "<scales muf='91' pt_clust_6='31' pt_clust_4='13000' pt_clust_5='12000'/>",
    "as starting scales": '<scales pt_start_4="13000" pt_start_5="12000" pt_start_6="31"> </scales>',
    "by final particle": '<scales pt_clust_1="13000" pt_clust_2="12000" pt_clust_3="31"></scales>',
    "as a comment": "#  0.1300000E+05  0.1200000E+05  0.3100000E+02",
}


def showered(command, extra, outputs="a.lhe"):
    command(f"{SHOWER} -i {small_lhe([lhe_event(Z_AND_GLUON, extra)] * 12)} -o a.root {outputs}")


def written(path="a.lhe"):
    """Each event's particles by their lines, and its XML element."""
    elements = ElementTree.parse(path).findall("event")
    return [(dict(enumerate(e.particles, 1)), element) for e, element in zip(lhe_events(path), elements, strict=True)]


def expected_scales():
    """For each event's final particles, the scale of the input's particle whose shower the history puts it in."""
    for event in hepmc_io.read("a.root"):
        scales = [13000, 12000]
        for emitter in event.Emission.emitter:
            scales.append(scales[emitter])
        yield [*scales, 31]


@pytest.mark.parametrize("spelling", SCALES)
def test_matching_scales_follow_their_particles(command, spelling):
    showered(command, SCALES[spelling], "a.lhe a.hepmc3")
    command("convert a.hepmc3 -o b.lhe")
    for path in "a.lhe", "b.lhe":
        for (particles, element), expected in zip(written(path), expected_scales(), strict=True):
            given = element.find("scales").attrib
            scales = {int(name.rpartition("_")[2]): float(value) for name, value in given.items() if "_" in name}
            assert scales == dict(zip([i for i, p in particles.items() if p.status == 1], expected, strict=True))
            assert particles[max(scales)].id == 21 and given.get("muf") == ("91" if "muf" in SCALES[spelling] else None)
            if "comment" in spelling:
                line = element.text.strip().splitlines()[1 + len(particles)]
                assert [float(word) for word in line.removeprefix("#").split()] == expected
    assert max(map(len, expected_scales())) > 5


def test_dipoles_and_clusterings_follow_too(command):
    clustering = '<clustering>\n<clus scale="31">  1  6  1 -1</clus>\n</clustering>'
    showered(
        command, f'<scales scalup_6_1="20" scalup_2_6="25"><scale pos="6 2" stype="veto">9</scale></scales>{clustering}'
    )
    for particles, element in written():
        (gluon,) = (line for line, particle in particles.items() if particle.id == 21)
        assert element.find("scales").attrib == {f"scalup_{gluon}_1": "20", f"scalup_2_{gluon}": "25"}
        assert element.find("scales/scale").get("pos") == f"{gluon} 2"
        assert element.find("clustering/clus").text.split() == ["1", str(gluon), "1", "-1"]


def test_scales_follow_through_a_second_shower(command):
    showered(command, SCALES["by line"])
    command(f"{SHOWER} -i a.lhe -o b.lhe")
    for particles, element in written("b.lhe"):
        for line, particle in particles.items():
            scale = element.find("scales").get(f"pt_clust_{line}")
            assert scale in ([None] if particle.status != 1 else ["31"] if particle.id == 21 else ["12000", "13000"])


def test_other_comments_are_left_alone(command):
    showered(command, "# 1 2\n#aMCatNLO 1 6 2")
    assert Path("a.lhe").read_text().count("\n# 1 2\n#aMCatNLO 1 6 2\n") == 12
    assert "<scales" not in Path("a.lhe").read_text()


# The vertices are not in the order of their numbers, and the hard one has a status and a position.
OUT_OF_ORDER = """P 1 0 11 0 0 50 50 0 4
V -1 0 [1]
P 2 -1 11 0 0 50 50 0 21
P 3 0 -11 0 0 -50 50 0 4
V -3 0 [3]
P 4 -3 -11 0 0 -50 50 0 21
V -2 7 [2,4] @ 1 2 3 4
P 5 -2 13 30 0 40 50 0 1
P 6 -2 -13 -30 0 -40 50 0 1
"""
OUT_OF_ORDER_2 = """V -40 7 1 2 3 4 0 2 1 0.123456789
P 5 13 30 0 40 50 0 1 0.5 0 0 0
P 6 -13 -30 0 -40 50 0 1 0 0 0 0
V -1 0 0 0 0 0 1 1 0
P 1 11 0 0 50 50 0 4 0 0 -1 0
P 2 11 0 0 50 50 0 21 0 0 -40 0
V -2 0 0 0 0 0 1 1 0
P 3 -11 0 0 -50 50 0 4 0 0 -2 0
P 4 -11 0 0 -50 50 0 21 0 0 -40 0
"""


def out_of_order(version):
    if version == 2:
        return small_hepmc2([hepmc2_event(OUT_OF_ORDER_2, signal=-40)] * 5)
    attributes = "A 0 signal_process_vertex -2\nA -2 weights 0.123456789\nA 5 theta 0.5\n"
    return small_hepmc3([hepmc3_event(OUT_OF_ORDER, attributes)] * 5)


def assert_points_at_the_hard_vertex(event):
    number = event.attributes["signal_process_vertex"]
    number = number if isinstance(number, int) else number.astype(int)
    (vertex,) = (v for v in event.vertices if v.id == number)
    assert [p.status for p in vertex.particles_in] == [21, 21]
    assert (vertex.status, list(vertex.position)) == (7, [1, 2, 3, 4])
    assert [v.status for v in event.vertices].count(7) == 1 and "weights" in vertex.attributes
    assert ["theta" in p.attributes for p in vertex.particles_out] == [p.pid == 13 for p in vertex.particles_out]


@pytest.mark.parametrize("version", [2, 3])
def test_the_signal_vertex_and_attributes_follow(command, version):
    command(f"{SHOWER} -i {out_of_order(version)} -o a.hepmc3 a.hepmc2")
    for event in hepmc_events("a.hepmc3"):
        assert_points_at_the_hard_vertex(event)
    for text in Path("a.hepmc2").read_text().split("\nE ")[1:]:
        signal = text.split()[6]
        assert re.search(rf"\nV {signal} 7 1.0 2.0 3.0 4.0 0 2 1 0.123456789\n", text)


def test_they_follow_in_the_plugin():
    generator = qshower.Generator(engine="exact", seed=1, id_f1=11, id_f2=13)
    for event in generator.shower(hepmc_events(out_of_order(3))):
        assert_points_at_the_hard_vertex(event)


def test_a_signal_vertex_that_is_not_there_does_not_become_one_of_ours(command):
    command(
        f"{SHOWER} -i {small_hepmc3([hepmc3_event(attributes='A 0 signal_process_vertex -2' + chr(10))])} -o a.hepmc3"
    )
    assert "\nA 0 signal_process_vertex 0\n" in Path("a.hepmc3").read_text()
