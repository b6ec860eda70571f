"""Every setting, declared once. Help, docs and checks derive from this table."""

from __future__ import annotations

import difflib
from dataclasses import dataclass
from typing import Any

from qshower.errors import UsageError
from qshower.settings import kinds
from qshower.settings.kinds import Kind, choice, either, integer, number

MAX_STEPS = 5000
#: HepMC's event numbers have 32 bits.
MAX_EVENTS = 2_000_000_000
CONTINUUM = "continuum"

#: The settings that may depend on θ. Each has a `Table`, and the couplings have an `End` too.
COUPLINGS = ("Couplings:g1", "Couplings:g2", "Couplings:g12")
RUNNING = (*COUPLINGS, "Splitting:fermion", "Splitting:scalar")


@dataclass(frozen=True)
class Setting:
    key: str
    default: Any
    kind: Kind
    meaning: str


_COUPLING, _MULTIPLIER = number(-100, 100), number(0, 1000)
_CODE, _MASS = integer(1, 2**31 - 1), either(number(0, 1e9), "auto")
_TABLE = (
    "{} as a function of the angle: its values at the middles of the steps or, in the continuum, at even intervals "
    "of ln(theta) from 1 to epsilon. A function given in Python is stored here."
)
_MODEL = [
    Setting("Couplings:g1", 2.0, _COUPLING, "The coupling of f1 to phi, at theta = 1."),
    Setting("Couplings:g2", 1.0, _COUPLING, "The coupling of f2 to phi, at theta = 1."),
    Setting("Couplings:g12", 1.0, _COUPLING, "The coupling that mixes f1 and f2, at theta = 1."),
    *(
        Setting(
            f"{key}End",
            None,
            either(_COUPLING, "none"),
            f"{key[10:]} at theta = epsilon; it is linear in ln(theta) between.",
        )
        for key in COUPLINGS
    ),
    Setting("Splitting:fermion", 1.0, _MULTIPLIER, "Multiplies the rate of f -> f phi; 0 turns that off."),
    Setting("Splitting:scalar", 1.0, _MULTIPLIER, "Multiplies the rate of phi -> f fbar; 0 turns that off."),
]
_VARIATIONS = kinds.variations({setting.key.split(":")[1]: (setting.key, setting.kind) for setting in _MODEL})

_ALL = [
    Setting(
        "Main:numberOfEvents",
        None,
        either(integer(0, MAX_EVENTS), "auto"),
        "How many events (-n). auto is 1000, or all of the input.",
    ),
    Setting(
        "Main:eventsPerPart", 100_000, integer(1, MAX_EVENTS), "Events in each file of an output named with {part}."
    ),
    Setting(
        "Main:part",
        None,
        either(integer(0, MAX_EVENTS), "all"),
        "Make only this part of the run, counting from 0 (--part).",
    ),
    Setting(
        "Random:seed",
        None,
        either(integer(0, 2**63 - 1), "auto"),
        "The seed (--seed). auto draws one, prints it and stores it.",
    ),
    Setting("Random:setSeed", True, kinds.FLAG, "Accepted for Pythia's sake. A seed that is given is always used."),
    Setting("Shower:engine", "aer", choice("aer", "ibm", "exact", "markov"), "What samples the shower (--engine)."),
    Setting(
        "Shower:steps",
        10,
        either(integer(1, MAX_STEPS), CONTINUUM, CONTINUUM),
        "The number of steps N. The circuits have lower limits, and no continuum.",
    ),
    Setting("Shower:epsilon", 0.001, number(1e-12, 0.999), "The smallest opening angle."),
    *_MODEL,
    *(
        Setting(
            f"{key}Table",
            None,
            either(kinds.table(_COUPLING if key in COUPLINGS else _MULTIPLIER), "none"),
            _TABLE.format(key),
        )
        for key in RUNNING
    ),
    Setting(
        "Process:initial",
        (1, -1),
        kinds.PARTICLES,
        "What showers. One particle is a gun along +x; more have flat phase space from e+e- beams.",
    ),
    Setting("Process:eCM", 1000.0, number(1e-6, 1e9), "The collision energy, or a gun's energy, in GeV."),
    Setting(
        "Process:sigma",
        1.0,
        number(0, 1e30),
        "The cross section in pb: a normalisation only. Input files bring their own.",
    ),
    *(
        Setting(f"Id:{name}", code, _CODE, f"The PDG code of {name}, written in output and recognised in input.")
        for name, code in (("f1", 4900101), ("f2", 4900102), ("phi", 4900111))
    ),
    *(
        Setting(
            f"Mass:{name}", None, _MASS, f"The mass of {name} in GeV. auto is the PDG's mass for its code, or else 0."
        )
        for name in ("f1", "f2", "phi")
    ),
    Setting(
        "Circuit:algorithm",
        "dynamic",
        choice("dynamic", "static"),
        "The paper's Algorithm 2 or, with static, its Algorithm 1.",
    ),
    Setting(
        "Aer:method",
        "matrix_product_state",
        choice("matrix_product_state", "statevector"),
        "How Aer simulates the circuit.",
    ),
    Setting(
        "IBM:backend",
        None,
        either(kinds.DEVICE, "auto"),
        "The device. auto is the least busy one with dynamic circuits; a fake_ device runs locally.",
    ),
    Setting("IBM:shotsPerJob", 50_000, integer(1, 10_000_000), "The most shots in one job."),
    Setting(
        "IBM:decoupling",
        False,
        kinds.FLAG,
        "Flip waiting qubits to and fro, which undoes slow dephasing. No real device has run it.",
    ),
    Setting(
        "Weights:variations",
        (),
        either(_VARIATIONS, "none", ()),
        "Other couplings or splitting multipliers, for each of which events get a weight.",
    ),
]
SETTINGS = {setting.key: setting for setting in _ALL}


def _squeezed(name: str) -> str:
    return "".join(char for char in name.lower() if char not in ":_ \t")


_BY_KEY = {key.lower(): setting for key, setting in SETTINGS.items()}
_SHORT = [_squeezed(key.split(":")[1]) for key in SETTINGS]
_BY_KEYWORD = {_squeezed(key): setting for key, setting in SETTINGS.items()}
_BY_KEYWORD |= {short: setting for short, setting in zip(_SHORT, _ALL, strict=True) if _SHORT.count(short) == 1}
_BY_KEYWORD["events"] = SETTINGS["Main:numberOfEvents"]


def find(name: str, *, keyword: bool = False) -> Setting:
    """The setting with this key in any letter case. A Python `keyword` may leave out the group."""
    found = _BY_KEYWORD.get(_squeezed(name)) if keyword else _BY_KEY.get(name.lower())
    if found:
        return found
    nearest = _BY_KEYWORD[difflib.get_close_matches(_squeezed(name)[:100], _BY_KEYWORD, 1, 0)[0]]
    raise UsageError(
        f"unknown setting {name[:100]!r}; the nearest is {nearest.key}, and `qshower settings` lists them all"
    )
