"""Writing Les Houches events that Pythia can carry on from. Comments have the history, in place of the tree."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np

from hepmc_io.errors import FileError
from hepmc_io.lhe.init import ALIKE, UNWEIGHTED
from hepmc_io.lhe.parser import EXTRA, TAG_PREFIX
from hepmc_io.lhe.pointers import Heirs
from hepmc_io.lhe.record import INCOMING, Lines, lifetimes_and_spins, lines_of
from hepmc_io.lhe.slha import with_shower_particles
from hepmc_io.lhe.weights import declaring, ids_of
from hepmc_io.lhe.xml_text import attribute_text, well_formed
from hepmc_io.record.events import LHE_LINE, PDF, SYSTEM, Attribute, EventBatch, Record, Status, invariant_mass
from hepmc_io.record.graph import inherited_attributes
from hepmc_io.run import KNOWN_AT_START, Run
from hepmc_io.text.attributes import NUMBER, comment_lines, pack_merged, pack_run, summary, unpack
from hepmc_io.text.blocks import LHE
from hepmc_io.text.history import history_lines, history_of, vertices_of
from hepmc_io.text.lines import Text, joined, numbers, texts


def without_ours(header: str) -> str:
    return re.sub(r"(?s)<qshower>.*?</qshower>\n?", "", header).strip("\n")


def header(run: Run, merged: Sequence[Run] = ()) -> bytes:
    text = without_ours(run.lhe_header)
    text = with_shower_particles(declaring(text + "\n" * bool(text), run), run)
    # The header and the init block are not repeated inside the header.
    names = [name for name in KNOWN_AT_START if name not in ("lhe_header", "lhe_init")]
    ours = comment_lines("# ", [*pack_run(run, names), *pack_merged(merged)])
    return (
        f'<LesHouchesEvents version="3.0">\n<header>\n{text}<qshower>\n{ours}</qshower>\n</header>\n'
        f"<init>\n{run.lhe_init.strip(chr(10))}\n</init>\n"
    ).encode()


def events(batch: EventBatch, record: Record, run: Run, earlier: np.ndarray) -> Text:
    """A cell for each event."""
    from_lhe = run.input_format == LHE.name
    lines, ids, total = lines_of(record, from_lhe=from_lhe)
    beams, first_process = (line.split() for line in run.lhe_init.strip().splitlines()[:2])
    if not from_lhe:
        _check(batch, record, lines, float(first_process[2]) if float(beams[8]) == UNWEIGHTED else None)
    rows, weights = lines.row, batch.weights * run.lhe_weight_factor
    colour = np.zeros((len(rows), 2), np.int32) if record.colour is None else record.colour[rows]
    is_plain = record.lifetime_spin is None and record.origin is None
    particles = joined(
        numbers(record.pdg[rows], lines.code, lines.mothers, colour),
        numbers(record.momentum.take(rows, axis=0), record.mass[rows]),
        " 0.0 9.0" if is_plain else numbers(lifetimes_and_spins(record, lines)),
        "\n",
    )
    history = history_of(batch, ids) | (vertices_of(batch.products) if batch.products is not None else {})
    if run.lhe_weight_factor != 1:
        history["weights"] = np.arange(len(batch) + 1) * weights.shape[1], batch.weights

    masses = invariant_mass(total)
    tag, process, scales, listed, extra = "", f" {first_process[3]}", joined(numbers(masses), " -1.0 -1.0"), "", ""
    if given := inherited_attributes(batch):
        is_final = record.status == Status.FINAL
        fields = [
            _fields(attributes, first_process[3], mass, ids[record.rows(i)], is_final[record.rows(i)], from_lhe)
            for i, (attributes, mass) in enumerate(zip(given, masses.tolist(), strict=True))
        ]
        tag, process, scales, listed, extra = map(texts, zip(*fields, strict=True))  # type: ignore[assignment]
    return joined(
        "<event",
        tag,
        ">\n",
        numbers(lines.counts),
        process,
        numbers(weights[:, 0]),
        scales,
        "\n",
        particles.grouped(lines.offsets),
        listed,
        *history_lines(history, "# "),
        f"# {NUMBER}",
        numbers(batch.number),
        "\n",
        extra,
        *_named_weights(weights[:, 1:], run),
        "</event>\n",
    )


def _check(batch: EventBatch, record: Record, lines: Lines, weight: float | None) -> None:
    """`weight` is every event's, if <init> has said that they are all alike."""
    has_system = np.bincount(record.owners[record.pdg == SYSTEM], minlength=len(batch)) > 0
    lacking = (np.bincount(lines.owners[lines.code == INCOMING], minlength=len(batch)) != 2) & ~has_system
    if lacking.any():
        raise FileError(
            f"event {batch.number[lacking][0]} cannot be written as LHE: it does not have two incoming particles"
        )
    if weight is not None and (uneven := abs(batch.weights[:, 0] - weight) > ALIKE * weight).any():
        raise FileError(
            f"event {batch.number[uneven][0]} cannot be written as LHE: its weight differs from those of the first "
            "events, from which <init> has declared all of them equal; give the input as a file, not through a pipe"
        )


def _fields(
    attributes: list[Attribute], process: str, mass: float, ids: np.ndarray, is_final: np.ndarray, from_lhe: bool
) -> tuple[str, str, str, str, str]:
    """The attributes of <event>, the process, the scale and couplings, a list of matching scales, and further text."""
    given = {name: value for owner, name, value in attributes if not owner}
    names = (name for name in given if name.startswith(TAG_PREFIX) and "." not in name)
    tag = attribute_text({unquote(name.removeprefix(TAG_PREFIX)): unpack(name, given) for name in names})
    process = str(int(_number(given.get("signal_process_id"), float(process))))
    # HepMC2 has 0 for a scale that was never set. Pythia would not radiate at all from there.
    scale = _number(given.get("event_scale"), mass) or (0.0 if from_lhe else mass)
    couplings = (_number(given.get(name), -1.0) for name in ("alphaQED", "alphaQCD"))
    listed, extra = "", unpack(EXTRA, given)
    if any(name == LHE_LINE for _, name, _ in attributes):
        listed, extra = Heirs(attributes, ids.tolist(), is_final.tolist()).repointed(extra)
    pdf = [_number(word, 0.0) for word in given.get(PDF, "").split()[:7]]
    if len(pdf) == 7 and any(pdf) and "#pdf" not in extra:
        extra = f"#pdf {int(pdf[0])} {int(pdf[1])} {' '.join(map(repr, pdf[2:]))}\n{extra}".rstrip()
    scales = "".join(f" {value!r}" for value in (scale, *couplings))
    return tag, f" {process}", scales, listed, well_formed(extra) + "\n" if extra else ""


def _number(text: str | None, default: float) -> float:
    try:
        return value if np.isfinite(value := float(text or "")) else default
    except ValueError:
        return default


def _named_weights(weights: np.ndarray, run: Run) -> list[Text | str]:
    if not (count := weights.shape[1]):
        return []
    tags = _tags(run.lhe_header, tuple(run.weight_names), tuple(run.variation_names))
    lines = joined(tags.take(np.tile(np.arange(count), len(weights))), numbers(weights.ravel()), " </wgt>\n")
    return ["<rwgt>\n", lines.grouped(np.arange(len(weights) + 1) * count), "</rwgt>\n"]


@functools.lru_cache(maxsize=4)
def _tags(header: str, names: tuple[str, ...], variations: tuple[str, ...]) -> Text:
    ids = ids_of(Run(lhe_header=header, weight_names=list(names), variation_names=list(variations)))
    return texts(f"<wgt{attribute_text({'id': id})}>" for id in ids)


def ending(last: bytes, run: Run) -> bytes:
    """The schema allows no element after the events, so the totals are in a comment."""
    return last + f"<!--\n{comment_lines('# ', summary(run))}-->\n</LesHouchesEvents>\n".encode()
