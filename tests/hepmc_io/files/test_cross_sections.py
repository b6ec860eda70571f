"""The cross section is the input's final one, in every output."""

import gzip
import io
import sys
from pathlib import Path

import numpy as np
import pylhe
import pytest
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
from outcomes import same_events

import hepmc_io
import qshower

OUTPUTS = "a.hepmc3 a.hepmc2 a.lhe a.root a.parquet"


def as_readers_find_it(path):
    """Rivet takes the last event's. For LHE, this is the accord's rule, which the consumers' tests hold Pythia to."""
    if "hepmc" in path:
        return hepmc_events(path)[-1].cross_section.xsec()
    if not path.endswith("lhe"):
        return hepmc_io.read_runs(path)[0].cross_section
    init = pylhe.LHEFile.fromfile(path).init
    if abs(init.initInfo.weightingStrategy) == 4:
        return np.mean([event.eventinfo.weight for event in lhe_events(path)])
    return sum(process.xSection for process in init.procInfo)


def assert_everywhere(expected, outputs=OUTPUTS):
    for path in outputs.split():
        assert as_readers_find_it(path) == pytest.approx(expected, rel=1e-12), path
        assert hepmc_io.read_runs(path)[0].cross_section == pytest.approx(expected, rel=1e-12), path


def converging(version=3, weights=(1, 1, 1), sizes=(900, 400, 250)):
    pairs = list(zip(weights, sizes, strict=True))
    if version == 2:
        return small_hepmc2([hepmc2_event(lines=f"C {size} 2\n", weights={"0": w}) for w, size in pairs])
    return small_hepmc3(
        [hepmc3_event(attributes=f"A 0 GenCrossSection {size} 2 -1 -1\n", weights=w) for w, size in pairs]
    )


@pytest.fixture
def piped(monkeypatch):
    return lambda path: monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path(path).read_bytes())))


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("options", ["", "-n 2", "--part 0 -s Main:eventsPerPart=1"])
def test_it_is_the_last_event_s(command, version, options):
    assert not warnings_in(command(f"{SHOWER} {options} -i {converging(version)} -o {OUTPUTS}"))
    assert_everywhere(250)
    assert pylhe.LHEFile.fromfile("a.lhe").init.procInfo[0].error == 2
    assert {event.eventinfo.weight for event in lhe_events("a.lhe")} == {1}


def test_it_is_found_at_the_end_of_a_long_compressed_file_for_every_part(command):
    text = Path(converging(weights=[1] * 3000, sizes=[900] * 2999 + [250])).read_text()
    Path("in.gz").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode(), 1))
    command(f"{SHOWER} Main:eventsPerPart=2 -n 4 -i in.gz -o p{{part}}.hepmc3 p{{part}}.lhe")
    assert_everywhere(250, "p0.hepmc3 p1.hepmc3 p0.lhe p1.lhe")


@pytest.mark.slow
def test_workers_know_it_too(command):
    command(f"{SHOWER} Main:eventsPerPart=1 -j 2 -i {converging(weights=(4, -1, 3))} -o {OUTPUTS}")
    assert_everywhere(250)


def test_unequal_weights_are_rescaled_for_lhe_alone(command):
    (warning,) = warnings_in(command(f"{SHOWER} -i {converging(weights=(4, -1, 3))} -o {OUTPUTS}"))
    assert "multiplied by 125" in warning
    assert_everywhere(250)
    assert [event.eventinfo.weight for event in lhe_events("a.lhe")] == [500, -125, 375]
    assert hepmc_io.read("a.root").weight.tolist() == [4, -1, 3]
    assert same_events(hepmc_io.read("a.lhe"), hepmc_io.read("a.root"))


def test_a_pipe_s_end_is_unknown_to_lhe_and_to_a_run_that_stops_early(command, piped):
    converging(weights=[1] * 400, sizes=[900] * 399 + [250])
    piped("in.hepmc3")
    assert not warnings_in(command(f"{SHOWER} -i - -o a.hepmc3 a.root"))
    assert_everywhere(250, "a.hepmc3 a.root")
    for options in "-o a.lhe", "-n 5 -o a.root":
        piped("in.hepmc3")
        (warning,) = warnings_in(command(f"{SHOWER} -i - {options}"))
        assert "pipe" in warning and "900 pb" in warning


def test_weights_that_turn_unequal_in_a_pipe_are_not_declared_equal(command, piped):
    piped(converging(weights=[1] * 399 + [2], sizes=[250] * 400))
    assert "event 400 cannot be written as LHE" in command.refusal(f"{SHOWER} -i - -o a.lhe")


@pytest.mark.parametrize("strategy", [1, -1, 4, -4])
@pytest.mark.parametrize("unknown", ["-1 -1 1 1", "0 0 1 1", "1 1 1 1"])
def test_where_init_has_none_it_is_the_mean_weight(command, strategy, unknown):
    events = [lhe_event(weight=weight) for weight in (600.0, 900.0, 600.0)]
    command(f"{SHOWER} -i {small_lhe(events, strategy=strategy, processes=[unknown])} -o {OUTPUTS}")
    assert_everywhere(700)
    assert hepmc_io.read_runs("a.root")[0].cross_section_error == pytest.approx(np.sqrt(20_000 / 3))
    assert pylhe.LHEFile.fromfile("a.lhe").init.procInfo[0].xSection == 700


def test_the_mean_weight_is_of_the_whole_input(command, piped):
    small_lhe([lhe_event(weight=600.0)] * 350 + [lhe_event(weight=800.0)] * 350, strategy=-4, processes=["-1 -1 1 1"])
    command(f"{SHOWER} -n 2 -i in.lhe -o a.hepmc3 a.root")
    assert_everywhere(700, "a.hepmc3 a.root")
    piped("in.lhe")
    assert not warnings_in(command(f"{SHOWER} Main:eventsPerPart=300 -i - -o a.root a.hepmc3"))
    assert_everywhere(700, "a.hepmc3 a.root")


@pytest.mark.parametrize(("strategy", "shares"), [(4, [20, 100 / 3]), (1, [30, 100])])
def test_several_processes(command, strategy, shares):
    events = [lhe_event(weight=20.0), lhe_event(weight=100.0, process=2), lhe_event(weight=40.0)]
    command(f"{SHOWER} -i {small_lhe(events, strategy=strategy, processes=['-1 -1 1 1', '-1 -1 1 2'])} -o {OUTPUTS}")
    assert_everywhere(sum(shares))
    assert [p.xSection for p in pylhe.LHEFile.fromfile("a.lhe").init.procInfo] == pytest.approx(shares)


@pytest.mark.parametrize("strategy", [2, -2, 3, -3])
def test_otherwise_it_is_that_of_init_or_unknown(command, strategy):
    events = [lhe_event(weight=700.0)] * 2
    command(f"{SHOWER} -i {small_lhe(events, strategy=strategy, processes=['5 3 1 1', '2 4 1 2'])} -o {OUTPUTS}")
    assert_everywhere(7)
    command(f"{SHOWER} -i {small_lhe(events, strategy=strategy, processes=['-1 -1 1 1'])} -o {OUTPUTS}")
    assert_everywhere(-1)


def test_sherpa_s_trials_and_an_xsecinfo(command):
    events = [lhe_event(weight=600.0, tag=f" trials='{trials}'") for trials in (1, 5)]
    command(f"{SHOWER} -i {small_lhe(events, processes=['1 1 1 1'])} -o {OUTPUTS}")
    assert_everywhere(200)
    small_lhe([lhe_event()], processes=["-1 -1 1 1"], init='<xsecinfo neve="1" totxsec="7.5"/>')
    command(f"{SHOWER} -i in.lhe -o {OUTPUTS}")
    assert_everywhere(7.5)


def test_an_init_block_that_its_weights_contradict_gets_a_warning(command):
    small_lhe([lhe_event(weight=700.0)] * 3, strategy=-4)
    (warning,) = warnings_in(command(f"{SHOWER} -i in.lhe -o a.root"))
    assert "5 pb" in warning and "700" in warning


def each_weight_s(event):
    return {name: event.cross_section.xsec(i) for i, name in enumerate(event.run_info.weight_names)}


def test_each_weight_keeps_its_own_when_they_are_reordered(command):
    event = hepmc3_event(attributes="A 0 GenCrossSection 7 0.7 10 20 5 0.5\n", weights="1.3 1")
    command(f"{SHOWER} -i {small_hepmc3([event] * 2, ['up', 'Weight'])} -o {OUTPUTS}")
    assert_everywhere(5)
    assert hepmc_io.read_runs("a.root")[0].weight_cross_sections == [[7, 0.7]]
    plugged = qshower.Generator(engine="exact", id_f1=11, id_f2=13).shower(hepmc_events("in.hepmc3"))
    for event in hepmc_events("a.hepmc3") + plugged:
        assert each_weight_s(event) == {"Default": 5, "up": 7}
        assert (event.cross_section.xsec_err(1), event.cross_section.attempted_events) == (0.7, 20)


def test_other_weights_get_theirs_from_their_sums(command):
    events = [lhe_event(extra=f"<rwgt><wgt id='a'>{weight}</wgt></rwgt>") for weight in (1.0, 2.0, 1.5)]
    options = "'Weights:variations=up g12=1.2' Main:eventsPerPart=2"
    command(f"{SHOWER} {options} -i {small_lhe(events)} -o a.hepmc3 a.root")
    up = 5 * np.mean(hepmc_io.read("a.root").weight_up)
    first, _, last = hepmc_events("a.hepmc3")
    assert each_weight_s(last) == pytest.approx({"Default": 5, "a": 7.5, "up": up}) and up != 5
    assert each_weight_s(first)["up"] == pytest.approx(5 * first.weight("up"))


def test_a_dropped_event_still_has_its_say(command, piped):
    soft = hepmc3_event().replace(" 30 0 40 50 ", " 0.03 0 0.04 0.05 ").replace("-30 0 -40 50", "-0.03 0 -0.04 0.05")
    last = soft.replace("W 1\n", "W 1\nA 0 GenCrossSection 250 2 -1 -1\n")
    piped(small_hepmc3([hepmc3_event(attributes="A 0 GenCrossSection 900 2 -1 -1\n")] * 150 + [last]))
    command(f"{SHOWER} Mass:f1=0.1 Mass:f2=0.1 -i - -o a.hepmc3 a.root")
    assert hepmc_io.read_runs("a.root")[0].dropped == 1
    assert_everywhere(250, "a.hepmc3 a.root")
