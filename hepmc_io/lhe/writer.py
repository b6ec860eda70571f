"""Writing Les Houches events that Pythia can carry on from.

An event holds the incoming particles, the resonances and the final state. The branching tree is left out,
since Pythia would take its inner lines for resonances; the history is in comment lines.
"""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Iterable
from urllib.parse import unquote
from xml.sax.saxutils import quoteattr

from hepmc_io.errors import FileError
from hepmc_io.lhe.parser import EXTRA, TAG_PREFIX, declared_weights
from hepmc_io.lhe.xml_text import well_formed
from hepmc_io.record.events import EventBatch, Record, Status
from hepmc_io.run import KNOWN_AT_START, Run
from hepmc_io.text.attributes import NUMBER, history_lines, pack_run, summary, unpack

#: Pythia knows the masses and lifetimes of quarks, leptons and gauge bosons better than we do.
_STANDARD = range(1, 25)
#: Real files balance momentum to about 1e-7 of the energy.
_BALANCE = 1e-4
_LINE = "%9d %2d %3d %3d %4d %4d" + " %+.16e" * 5 + " %r %r\n"


def _comments(attributes: list[tuple[str, str]]) -> str:
    return "".join(f"# {name} {value.replace(chr(10), '%0A')}\n" for name, value in attributes)


def _extended(text: str, tag: str, addition: str) -> str:
    """The text with more in its element of this name, which is made if need be."""
    closing = text.rfind(f"</{tag}>")
    if closing >= 0 and text.rfind("<!--", 0, closing) <= text.rfind("-->", 0, closing):
        return text[:closing] + addition + text[closing:]
    return f"{text}<{tag}>\n{addition}</{tag}>\n" if addition else text


def header(run: Run) -> bytes:
    text = re.sub(r"(?s)<qshower>.*?</qshower>\n?", "", run.lhe_header).strip("\n")
    text += "\n" if text else ""
    declared = declared_weights(text)
    weights = [f"<weight id={quoteattr(name)}> </weight>\n" for name in run.weight_names[1:] if name not in declared]
    group = f'<weightgroup name="qshower">\n{"".join(weights)}</weightgroup>\n' if weights else ""
    text = _extended(text, "initrwgt", group)
    if new := [(int(code), mass) for code, mass in run.shower_particles if abs(code) not in _STANDARD]:
        masses = "".join(f" {abs(code)} {mass!r}\n" for code, mass in new)
        decays = "".join(f"DECAY {abs(code)} 0.0\n" for code, _ in new)
        text = _extended(text, "slha", f"BLOCK MASS\n{masses}{decays}")
        # Pythia stops looking for <slha> at the first tag that begins with "init", which <initrwgt> does.
        begin, end = text.rfind("<slha"), text.rfind("</slha>") + len("</slha>")
        if "<init" in text[:begin]:
            text = f"{text[begin:end]}\n{text[:begin]}{text[end:].removeprefix(chr(10))}"
    # The header and the init block are not repeated inside the header.
    ours = _comments(pack_run(run, [name for name in KNOWN_AT_START if not name.startswith("lhe_")]))
    return (
        f'<LesHouchesEvents version="3.0">\n<header>\n{text}<qshower>\n{ours}</qshower>\n</header>\n'
        f"<init>\n{run.lhe_init.strip(chr(10))}\n</init>\n"
    ).encode()


def events(batch: EventBatch, run: Run) -> tuple[list[bytes], bytes]:
    """The text of all events but the last, in pieces, and of the last."""
    if batch.record is None:
        raise ValueError("these events have no full record, which LHE needs")
    ids = [quoteattr(name) for name in run.weight_names[1:]]
    process = run.lhe_init.strip().splitlines()[1].split()[3]
    texts = []
    for i, history in enumerate(history_lines(batch, "# ")):
        given = (
            {name: value for owner, name, value in batch.attributes[i] if not owner}
            if batch.attributes is not None
            else {}
        )
        lines, energy = _particle_lines(batch.record, i, int(batch.number[i]))
        nominal, *others = batch.weights[i].tolist()
        tag = "".join(
            f" {unquote(name.removeprefix(TAG_PREFIX))}={quoteattr(unpack(name, given))}"
            for name in given
            if name.startswith(TAG_PREFIX) and "." not in name
        )
        head = (
            f"{len(lines)} {given.get('signal_process_id', process)} {nominal!r} {given.get('event_scale', energy)} "
            f"{given.get('alphaQED', -1.0)} {given.get('alphaQCD', -1.0)}"
        )
        extra = well_formed(unpack(EXTRA, given))
        weights = "".join(f"<wgt id={name}> {value!r} </wgt>\n" for name, value in zip(ids, others, strict=True))
        tail = (
            f"# {NUMBER} {batch.number[i]}\n"
            + (f"{extra}\n" if extra else "")
            + (f"<rwgt>\n{weights}</rwgt>\n" if weights else "")
        )
        texts.append(f"<event{tag}>\n{well_formed(head)}\n{''.join(lines)}{history.decode()}{tail}</event>\n")
    return ["".join(texts[:-1]).encode()], texts[-1].encode()


def ending(last: bytes, run: Run) -> bytes:
    return last + f"<qshower>\n{_comments(summary(run))}</qshower>\n</LesHouchesEvents>\n".encode()


def _sum(momenta: Iterable[list[float]]) -> list[float]:
    return [sum(column) for column in zip([0.0] * 4, *momenta, strict=True)]


def _balances(momenta: Iterable[list[float]], total: list[float]) -> bool:
    return all(abs(a - b) <= _BALANCE * abs(total[3]) for a, b in zip(_sum(momenta), total, strict=True))


def _particle_lines(record: Record, event: int, number: int) -> tuple[list[str], float]:
    """One event's particle lines, and the mass of its final state."""
    rows = record.rows(event)
    columns = record.pdg, record.status, record.start, record.end, record.momentum, record.mass
    pdg, status, start, end, momentum, mass = (column[rows].tolist() for column in columns)
    colour = [(0, 0)] * len(pdg) if record.colour is None else record.colour[rows].tolist()
    lifetime_spin = [(0.0, 9.0)] * len(pdg) if record.lifetime_spin is None else record.lifetime_spin[rows].tolist()
    having: dict[int, list[int]] = defaultdict(list)
    for j, code in enumerate(status):
        having[code].append(j)
    final, incoming, beams = having[Status.FINAL], having[Status.INCOMING], having[Status.BEAM]
    total = _sum(momentum[j] for j in final)

    def add_up(pair: list[int]) -> bool:
        return len(pair) == 2 and _balances((momentum[j] for j in pair), total)

    # A HepMC record may hold remnants too; then it is the beams that the final state adds up to.
    if len(incoming) != 2 or (not add_up(incoming) and add_up(beams)):
        incoming = beams
    if len(incoming) != 2:
        raise FileError(f"event {number} cannot be written as LHE: it does not have two incoming particles")

    # By first parents, each particle's ancestors that have decayed, nearest first.
    decayed = sorted(having[Status.RESONANCE] + having[Status.DECAYED])
    parent = {vertex: j for j, vertex in reversed(list(enumerate(end))) if vertex >= 0}
    ancestors: list[tuple[int, ...]] = [()] * len(pdg)
    for j, vertex in enumerate(start if decayed else []):
        if (mother := parent.get(vertex)) is not None:
            ancestors[j] = (mother,) * (status[mother] in (Status.RESONANCE, Status.DECAYED)) + ancestors[mother]
    products = defaultdict(list)
    for j in final:
        for ancestor in ancestors[j]:
            products[ancestor].append(momentum[j])
    # Only a true resonance has the momentum of its products.
    resonances = {j: 3 + k for k, j in enumerate(j for j in decayed if _balances(products[j], momentum[j]))}

    lines = []
    for code, members in (-1, incoming), (2, resonances), (1, final):
        for j in members:
            place = next((resonances[k] for k in ancestors[j] if k in resonances), None)
            mothers = (0, 0) if code < 0 else (place, place) if place else (1, 2)
            lines.append(_LINE % (pdg[j], code, *mothers, *colour[j], *momentum[j], mass[j], *lifetime_spin[j]))
    return lines, math.sqrt(max(total[3] ** 2 - total[0] ** 2 - total[1] ** 2 - total[2] ** 2, 0))


def init_block(beams: list[tuple[int, float]], run: Run, *, weighted: bool) -> str:
    """The contents of <init> for events that did not come with one."""
    strategy = -4 if weighted else 3
    return (
        f"{beams[0][0]} {beams[1][0]} {beams[0][1]!r} {beams[1][1]!r} 0 0 0 0 {strategy} 1\n"
        f"{run.cross_section!r} {run.cross_section_error!r} 1.0 1"
    )
