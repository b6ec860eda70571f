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
