import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qshower import UsageError
from qshower.settings import Settings
from qshower.settings.declarations import SETTINGS

CLEAN = "! Größe\nShower:steps = 7\nCouplings:g12 = -0.25\nProcess:initial = f1,phi\nShower:epsilon = 1e-2\n"


def from_bytes(tmp_path, data):
    (tmp_path / "card").write_bytes(data)
    settings = Settings()
    settings.read_file(tmp_path / "card")
    return settings


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1")),
        *(CLEAN.replace("\n", end).encode() for end in ("\r\n", "\r", " \t\n\n")),
        *(CLEAN.replace(" = ", sign).encode() for sign in ("=", " ", "\t=\t", "\xa0=\xa0")),
        CLEAN.replace(" = ", "\xa0=\xa0").encode("latin-1"),
        CLEAN.replace("1e-2", "1.0D-02").encode(),
        CLEAN.replace("-0.25", "−0.25 # a comment").encode(),
        CLEAN.replace("f1,phi", "F1, Phi").upper().encode(),
        ("Shower:steps = 3\n/* Shower:steps = x\n*/" + CLEAN.rstrip()).encode(),
    ],
    ids=range(18),
)
def test_cards_as_people_save_them(tmp_path, data):
    settings = from_bytes(tmp_path, data)
    assert (settings["Shower:steps"], settings["Couplings:g12"]) == (7, -0.25)
    assert settings.card() == Settings(CLEAN).card()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("Shower:stesp = 5", "nearest is Shower:steps"),
        ("g12 = 5", "nearest is Couplings:g12"),
        ("Couplings:g1 = 1,5", "decimal comma"),
        ("Couplings:g1 = nan", "a number from"),
        ("Couplings:g1 = inf", "a number from"),
        ("Couplings:g1 = 1e999", "a number from"),
        ("Shower:steps = 0", "from 1 to"),
        ("Shower:steps = 2.5", "whole number"),
        ("Shower:epsilon = 1", "to 0.999"),
        ("Shower:engine = pythia", "aer, ibm, exact or markov"),
        ("Process:initial = f9", "f1, f2"),
        ("Process:eCM =", "no value"),
        ("Main:numberOfEvents = 10.000", "thousands"),
        ("/* never closed", "never closed"),
        ("x" * 600_000, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_mistake_names_its_place_and_cause(tmp_path, line, cause):
    with pytest.raises(UsageError, match=f"card, line 3: .*{cause}"):
        from_bytes(tmp_path, f"! first\n\n{line}\n".encode())


@pytest.mark.parametrize(
    ("data", "cause"), [(b"\n" * (5 << 20), "limit of 4 MB"), (b"root\0\0\0\1", "not a card")], ids=["large", "binary"]
)
def test_what_is_not_a_card(tmp_path, data, cause):
    with pytest.raises(UsageError, match=cause):
        from_bytes(tmp_path, data)


def test_a_bad_card_changes_nothing():
    settings = Settings()
    with pytest.raises(UsageError):
        settings.read_string("Shower:steps = 3\nShower:epsilon = 7")
    assert settings["Shower:steps"] == 10


@pytest.mark.parametrize("text", ["100000", "1e5", "100k", "0.1M", "100_000", "1D5"])
def test_spellings_of_a_count(text):
    assert Settings(f"Main:numberOfEvents = {text}")["Main:numberOfEvents"] == 100_000


@given(st.floats(-100, 100), st.floats(1e-12, 0.999), st.integers(0, 2**63 - 1))
def test_a_card_holds_values_exactly(g, epsilon, seed):
    settings = Settings()
    settings.update({"g12End": g, "epsilon": epsilon, "seed": seed, "variations": {"v": {"g1": g}}})
    again = Settings(settings.card())
    assert (again["Couplings:g12End"], again["Shower:epsilon"], again["Random:seed"]) == (g, epsilon, seed)
    assert again.differences(settings) == []


@given(st.sampled_from(list(SETTINGS)), st.text(max_size=20))
def test_any_value_is_taken_or_refused_cleanly(key, value):
    try:
        settings = Settings(f"{key} = {value}")
    except UsageError as error:
        assert "\n" not in str(error)
    else:
        assert Settings(settings.card()).differences(settings) == []


def test_couplings_are_taken_at_the_geometric_middle_of_each_step():
    settings = Settings("Shower:steps = 2\nShower:epsilon = 1e-4\nCouplings:g1End = 6")
    settings.update({"g2": lambda theta: theta})
    assert np.allclose(settings.model().couplings, [[[3, 1], [1, 1e-1]], [[5, 1], [1, 1e-3]]])


def test_a_bad_function_names_the_angle():
    settings = Settings()
    settings.update({"g2": lambda theta: float("nan") if theta < 0.1 else 1})
    with pytest.raises(UsageError, match=r"at theta = 0\.08.*Couplings:g2"):
        settings.model()


def test_pythia_s_aliases():
    settings = Settings("11:m0 = 0.25\nBeams:eCM = 91\nId:f1 = 11\n4900111:M0 = 2\nBeams:LHEF = my hard.lhe")
    assert [settings[key] for key in ("Mass:f1", "Process:eCM", "Mass:phi")] == [0.25, 91, 2]
    assert settings.input == "my hard.lhe" and "hard.lhe" not in settings.card()
    assert [settings.get(name) for name in ("11:m0", "Beams:eCM", "eCM", "mass_phi")] == [0.25, 91, 91, 2]
    assert Settings("4900101:m0 = 1\nMass:f1 = 2")["Mass:f1"] == Settings("Mass:f1 = 1\n4900101:m0 = 2")["Mass:f1"] == 2


def test_a_mass_by_code_must_end_up_as_one_of_ours():
    settings = Settings("4900022:m0 = 0.4")
    with pytest.raises(UsageError, match=r"4900022:m0 .* Id:phi = 4900111"):
        settings.check()
    settings.read_string("Shower:model = dark")
    settings.check()
    assert settings["Mass:phi"] == 0.4


def test_keys_for_pythia_s_printing_change_nothing():
    card = "Init:showChangedSettings = off\nNext:numberCount = 100\nprint:quiet = on\nMain:timesAllowErrors = 3"
    assert Settings(card).card() == Settings().card()


@pytest.mark.parametrize(
    ("line", "said", "unsaid"),
    [
        ("PartonLevel:MPI = off", "of Pythia's", "nearest"),
        ("23:m0 = 91", "of Pythia's", "nearest"),
        ("4900111:mayDecay = off", "of Pythia's", "nearest"),
        ("HiddenValley:alphaFSR = 0.1", "ours is Couplings:alpha", "nearest"),
        ("Banana:colour = 1", "unknown setting", "nearest"),
        ("Couplings:zzz = 1", "unknown setting", "nearest"),
        ("Shower:ptmim = 1", "nearest is Shower:pTmin", "Pythia"),
    ],
)
def test_only_a_near_name_is_offered(line, said, unsaid):
    with pytest.raises(UsageError, match=said) as error:
        Settings(line)
    assert unsaid not in str(error.value)


def test_all_mistakes_are_reported_at_once(tmp_path):
    with pytest.raises(UsageError, match="has 4 mistakes") as error:
        from_bytes(tmp_path, b"Shower:stesp = 5\nShower:steps = 3\n= 7\nShower:epsilon = 2\nHardQCD:all = on\n")
    assert re.findall(r"line (\d)", str(error.value)) == ["1", "3", "4", "5"]


@pytest.mark.parametrize(
    "value",
    [
        "up g12=1.2; down g12=0.8",
        ["up g12=1.2", "down g12=0.8"],
        np.array(["up g12=1.2", "down g12=0.8"]),
        {"up": {"g12": np.float64(1.2)}, "down": "g12=0.8"},
        [{"up": {"g12": 1.2}}, "down g12 = 0.8"],
    ],
    ids=range(5),
)
def test_variations_from_python(value):
    settings = Settings()
    settings.update({"variations": value, "steps": np.int64(4)})
    assert settings.line("Weights:variations") == "Weights:variations = up g12=1.2; down g12=0.8"
    assert settings["Shower:steps"] == 4


def test_the_number_of_variations_is_checked_before_any_is_read():
    with pytest.raises(UsageError, match="at most 200, and here are 20001"):
        Settings("Weights:variations = " + "; ".join(["first nonsense=1", *(f"v{i} g1=1" for i in range(20_000))]))


@pytest.mark.parametrize(
    "value",
    [
        "1.5 0.7; 0.7 -0.5",
        "1.5, 0.7;0.7, -0.5;",
        "[[1.5,0.7],[0.7,-0.5]]",
        "(1.5D0 .7; .7 -0.5)",
        [[1.5, 0.7], [0.7, -0.5]],
        np.array([[1.5, 0.7], [0.7 + 1e-15, -0.5]]),
    ],
    ids=range(6),
)
def test_spellings_of_a_matrix(value):
    settings = Settings()
    settings.update({"matrix": value, "variations": {"a": {"matrix": value, "alpha": 0.1}, "1": {"matrix": value}}})
    matrix = ((1.5, 0.7), (0.7, -0.5))
    again = Settings(settings.card())
    assert again["Couplings:matrix"] == matrix
    assert again["Weights:variations"] == (
        ("a", (("Couplings:matrix", matrix), ("Couplings:alpha", 0.1))),
        ("1", (("Couplings:matrix", matrix),)),
    )


def test_the_listing_of_settings_serves_either_model():
    for model, engine, code in ("paper", "aer", 4900111), ("dark", "exact", 4900022):
        settings = Settings(Settings().annotated_card() + f"Shower:model = {model}")
        settings.check()
        assert (settings["Shower:engine"], settings["Id:phi"]) == (engine, code)
        Settings(settings.card()).check()
