"""Writing Les Houches events that Pythia can carry on from.

An event holds the incoming particles, the resonances and the final state. The branching tree is left out,
since Pythia would take its inner lines for resonances; the history is in comment lines.
"""

from __future__ import annotations

import re
from urllib.parse import unquote
from xml.sax.saxutils import quoteattr

import numpy as np

from hepmc_io.attributes import NUMBER, history_lines, pack_run, unpack
from hepmc_io.errors import FileError
from hepmc_io.events import EventBatch, Record, Status
from hepmc_io.genevent import invariant_mass
from hepmc_io.hepmc3 import summary
from hepmc_io.lhe_input import EXTRA, TAG_PREFIX, declared_weights
from hepmc_io.run import KNOWN_AT_START, Run
from hepmc_io.xml_text import well_formed

#: Pythia knows the masses and lifetimes of quarks, leptons and gauge bosons better than we do.
_STANDARD = range(1, 25)
#: Real files balance momentum to about 1e-7 of the energy.
_BALANCE = 1e-4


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


def events(batch: EventBatch, run: Run) -> tuple[bytes, bytes]:
    """The text of all events but the last, and of the last."""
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
        lines, energy = _particle_lines(batch.record.take(np.array([i])), int(batch.number[i]))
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
    return "".join(texts[:-1]).encode(), texts[-1].encode()


def ending(last: bytes, run: Run) -> bytes:
    return last + f"<qshower>\n{_comments(summary(run))}</qshower>\n</LesHouchesEvents>\n".encode()


def _particle_lines(record: Record, number: int) -> tuple[list[str], float]:
    """One event's particle lines, and the mass of its final state."""
    status, momentum, start = record.status, record.momentum, record.start.tolist()
    final = np.flatnonzero(status == Status.FINAL).tolist()
    total = momentum[final].sum(axis=0)

    def balances(a: np.ndarray, b: np.ndarray) -> bool:
        return bool(np.abs(a - b).max() <= _BALANCE * abs(b[3]))

    incoming = np.flatnonzero(status == Status.INCOMING).tolist()
    if len(incoming) != 2 or not balances(momentum[incoming].sum(axis=0), total):
        # A HepMC record may hold remnants too; then it is the beams that the final state adds up to.
        beams = np.flatnonzero(status == Status.BEAM).tolist()
        if len(incoming) != 2 or (len(beams) == 2 and balances(momentum[beams].sum(axis=0), total)):
            incoming = beams
    if len(incoming) != 2:
        raise FileError(f"event {number} cannot be written as LHE: it does not have two incoming particles")

    parent = {vertex: j for j, vertex in reversed(list(enumerate(record.end.tolist()))) if vertex >= 0}
    # Each particle's momentum goes to its first parent, so a true resonance ends up with its own.
    flow = np.where((status == Status.FINAL)[:, None], momentum, 0)
    for j in reversed(range(len(start))):
        if start[j] in parent:
            flow[parent[start[j]]] += flow[j]
    candidates = np.flatnonzero((status == Status.RESONANCE) | (status == Status.DECAYED)).tolist()
    resonances = [j for j in candidates if balances(flow[j], momentum[j])]
    place = {j: k + 1 for k, j in enumerate(incoming + resonances)}

    lines = []
    for code, members in (-1, incoming), (2, resonances), (1, final):
        for j in members:
            mother = parent.get(start[j])
            while mother is not None and mother not in place:
                mother = parent.get(start[mother])
            mothers = (0, 0) if code < 0 else (place[mother],) * 2 if mother in resonances else (1, 2)
            colour = record.colour[j] if record.colour is not None else (0, 0)
            lifetime, spin = record.lifetime_spin[j] if record.lifetime_spin is not None else (0, 9)
            numbers = " ".join(f"{value:+.16e}" for value in (*momentum[j].tolist(), record.mass[j]))
            lines.append(
                f"{record.pdg[j]:9d} {code:2d} {mothers[0]:3d} {mothers[1]:3d} {colour[0]:4d} {colour[1]:4d} "
                f"{numbers} {float(lifetime)!r} {float(spin)!r}\n"
            )
    return lines, float(invariant_mass(total))


def init_block(beams: list[tuple[int, float]], run: Run, *, weighted: bool) -> str:
    """The contents of <init> for events that did not come with one."""
    strategy = -4 if weighted else 3
    return (
        f"{beams[0][0]} {beams[1][0]} {beams[0][1]!r} {beams[1][1]!r} 0 0 0 0 {strategy} 1\n"
        f"{run.cross_section!r} {run.cross_section_error!r} 1.0 1"
    )
