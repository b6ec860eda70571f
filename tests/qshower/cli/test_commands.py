import subprocess
import sys
from pathlib import Path

import awkward as ak
import numpy as np
import pytest
from hard_files import write_lhe
from outcomes import P_MIN, same_events
from scipy import stats

import hepmc_io
import qshower
from qshower.engines.aer import AerEngine
from qshower.settings import Settings
from qshower.settings.declarations import SETTINGS


def test_a_run_reports_to_standard_error(command):
    done = command("run -n 100 -s Shower:steps=3 -o a.root")
    seed = hepmc_io.read_runs("a.root")[0].seed
    assert done.out == ""
    assert all(text in done.err for text in ("Shower:steps = 3", f"Random:seed = {seed}", "Statistics", "Wrote a.root"))
    assert "Couplings" not in done.err and "\r" not in done.err
    assert command("run -n 10 --engine exact --quiet -o b.root").err == ""


def test_a_warning_is_one_line_before_any_work_even_in_a_quiet_run(command):
    line = "run -n 30 --engine exact -s IBM:shotsPerJob=5 Main:eventsPerPart=10 -o e-{part}.root --force"
    first, *rest = command(line).err.splitlines()
    assert first.startswith("qshower: warning: IBM:shotsPerJob is ignored") and "warning" not in "".join(rest)
    assert command(f"{line} -q").err == first + "\n"


@pytest.mark.parametrize(
    "line",
    [
        "-o a.root first second.cmnd",
        "first -o a.root a.hepmc3 second.cmnd",
        "-s seed=1 first -o a.root -q second.cmnd",
        "-o a.root first -s g2=1 second.cmnd",
        "second.cmnd -o a.root first second.cmnd",
    ],
)
def test_a_card_may_follow_an_output_or_a_setting(command, line):
    Path("first").write_text("Shower:steps = 2\nCouplings:g1 = 3")
    Path("second.cmnd").write_text("Shower:steps = 4")
    command(f"run -n 1 --engine exact {line} -s eCM=91 mass_phi=0.1")
    used = Settings(hepmc_io.read_runs("a.root")[0].card)
    assert [used.get(name) for name in ("steps", "g1", "Process:eCM", "Mass:phi")] == [4, 3, 91, 0.1]


def test_flags_override_cards_and_later_cards_earlier_ones(command):
    Path("1.cmnd").write_text(
        "Shower:steps 2\nCouplings:g1 3\nCouplings:g2 3\nMain:numberOfEvents 9\nRandom:setSeed on"
    )
    Path("2.cmnd").write_text("shower:STEPS = 4\nCouplings:g1 = 0.5")
    command("run -s Couplings:g1=1.5 -n 7 1.cmnd --engine exact 2.cmnd -o a.root")
    used = Settings(hepmc_io.read_runs("a.root")[0].card)
    assert [used[key] for key in ("Shower:steps", "Couplings:g1", "Couplings:g2", "Main:numberOfEvents")] == [
        4,
        1.5,
        3,
        7,
    ]


@pytest.mark.parametrize("name", ["a.root", "a.parquet", "a.hepmc3.gz", "a.hepmc2", "a.lhe"])
def test_info_is_a_card_that_makes_the_file_again(command, name):
    qshower.Generator(events=60, steps=3, g12=lambda theta: theta**0.1).write(name)
    Path("again.cmnd").write_text(command(f"info {name}").out)
    command("run again.cmnd -o b.root")
    assert same_events(hepmc_io.read(name), hepmc_io.read("b.root"))


def test_a_dark_run_with_decays_is_reported_and_made_again(command):
    done = command("run -n 20 -s model=dark mass_phi=0.4 'Decay:phi=1 11 -11' ctau_phi=2 -o a.hepmc3")
    assert all(text in done.err for text in ("engine exact", "Shower:model = dark", "gamma_D with c tau = 2 mm"))
    card = command("info a.hepmc3").out
    assert "gamma_D 0.4" in card and "Decayed: gamma_D" in card
    Path("again.cmnd").write_text(card)
    assert command("run -q again.cmnd -o b.hepmc3").err == ""
    assert Path("a.hepmc3").read_bytes() == Path("b.hepmc3").read_bytes()


def test_info_says_that_a_converted_file_has_no_card(command):
    command(f"convert {write_lhe()} -o a.hepmc3")
    lines = command("info a.hepmc3").out.splitlines()
    assert "there is no card" in lines[0] and all(line.startswith("!") for line in lines)


def test_settings_prints_a_valid_card_of_every_default(command):
    card = command("settings").out
    assert Settings(card).differences(Settings()) == []
    assert all(f"\n{key} = " in card for key in SETTINGS)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run -s Shower:step=5 -o a.root", "nearest is Shower:steps"),
        ("run -s Shower:epsilon=2 -o a.root", "Shower:epsilon"),
        ("run -s Couplings:g1=nan -o a.root", "Couplings:g1"),
        ("run -n many -o a.root", "whole number"),
        ("run -n -5 -o a.root", "whole number"),
        ("run --engine qpu -o a.root", "aer, ibm"),
        ("run -o a.root b.csv", "extension of b.csv"),
        ("run -o a.root.gz", "extension"),
        ("run -o a.root no/such/b.root", "directory does not exist"),
        ("run -o a.root taken.root/b.root", "cannot write"),
        ("run -o a.root taken.root", "--force"),
        ("run -o folder.root --force", "is a directory"),
        ("run -o a.root ./a.root", "twice"),
        ("run -o a.root b-{part}.root", "every output"),
        ("run -s Shower:steps=41 -o a.root", "limit of 40"),
        ("run -s Shower:steps=6 Circuit:algorithm=static -o a.root", "limit of 5"),
        ("run -s Shower:steps=17 Couplings:g12End=0 -o a.root", "limit of 16"),
        ("run -s Shower:steps=5001 --engine exact -o a.root", "5000"),
        ("run -s Id:f1=11 Id:f2=11 -o a.root", "must differ"),
        ("run -s Process:initial=f1 -o a.lhe", "two beams"),
        ("run -s 'Couplings:g1Table=1 2' -o a.root", "one for each step"),
        ("run missing.cmnd -o a.root", "missing.cmnd"),
        ("run -i missing.lhe -o a.root", "missing.lhe"),
        ("run -i a.lhe --input b.lhe -o a.root", "-i is given twice (a.lhe and b.lhe)"),
        ("run -s Beams:LHEF=missing.lhe -o a.root", "missing.lhe"),
        ("run -o a.root missing.cmnd", "the card missing.cmnd"),
        ("run -j 0 -o a.root", "workers"),
        ("run --sed 3", "--sed"),
        ("info taken.root", "taken.root"),
        ("info missing.root", "No such file"),
        ("circuit --draw a.docx -s Shower:steps=2", "extension"),
        ("circuit --qasm taken.root", "--force"),
        ("", "COMMAND"),
    ],
)
def test_a_mistake_gets_one_message_before_any_work(command, monkeypatch, line, cause):
    monkeypatch.setattr(AerEngine, "sample", lambda *_: pytest.fail("work began"))
    Path("taken.root").write_text("mine")
    Path("folder.root").mkdir()
    assert cause in command.refusal(line)
    assert Path("taken.root").read_text() == "mine"


def test_force_replaces(command):
    Path("a.root").write_text("old")
    command("run -n 3 --engine exact -o a.root --force")
    assert len(hepmc_io.read("a.root")) == 3


@pytest.mark.parametrize(
    ("script", "absent"),
    [
        ("import qshower, qshower.cli; qshower.Generator()", ("numpy", "qiskit", "validation")),
        ("import qshower; qshower.generate(1, engine='exact')", ("qiskit", "validation")),
        (
            "import hepmc_io.files.own_text, hepmc_io.ntuple.root, hepmc_io.lhe.writer",
            ("qshower", "validation"),
        ),
    ],
)
def test_what_is_not_imported(script, absent):
    done = subprocess.run(
        [sys.executable, "-c", f"{script}; import sys; print(*sys.modules)"], capture_output=True, text=True
    )
    assert done.returncode == 0 and not set(absent) & set(done.stdout.split())


@pytest.mark.parametrize("engine", ["aer", "exact", "markov"])
def test_seeds_repeat_and_are_independent_and_nothing_is_sorted(engine):
    case = {"engine": engine, "steps": 4, "initial": "f1", "eventsPerPart": 2000}
    first, again, second = (qshower.generate(4000, seed=seed, **case) for seed in (1, 1, 2))
    assert same_events(first, again)

    def codes(events):
        return np.asarray(ak.sum(2**events.Emission.step, axis=1) + 16 * (events.Particle.pdgId[:, 0] % 2))

    a, b = codes(first), codes(second)
    # Aer's shots from neighbouring seeds are the same but for a shift, and shuffling would hide that from all
    # but the totals.
    for x, y in (a, b), (a[1:], b[:-1]), (a[:-1], b[1:]), (a[:2000], a[2000:]), (a[:-1], a[1:]), (a, np.arange(4000)):
        assert stats.spearmanr(x, y).pvalue > P_MIN
    for x, y in (a, b), (a[:2000], a[2000:]):
        table = np.array([np.bincount(v, minlength=32) for v in (x, y)])
        assert P_MIN < stats.chi2_contingency(table[:, table.sum(axis=0) > 20]).pvalue < 1 - P_MIN
