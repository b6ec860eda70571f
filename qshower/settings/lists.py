"""The kinds of value that are lists separated by semicolons: a matrix, decay channels and variations."""

from __future__ import annotations

import re

from qshower.model.flavours import BY_NAME, MAX_FLAVOURS
from qshower.settings.kinds import Kind, number

MAX_VARIATIONS = 200
MAX_PRODUCTS = 5
_ENTRY, _FRACTION = number(-100, 100), number(0, 1)
#: The share of the largest entry by which a computed matrix may miss being symmetric.
_ROUNDING = 1e-12


def _number(kind: Kind, word: str, what: str) -> float:
    try:
        return kind.read(word)
    except ValueError as error:
        raise ValueError(str(error) or f"{what} {word[:40]!r} is not {kind.allowed}") from None


def _words(row: str) -> list[str]:
    """A comma separates only where a space follows it, since it may otherwise be a decimal comma."""
    return re.sub(r",(?=\s|$)", " ", row).split()


def _read_matrix(text: str) -> tuple[tuple[float, ...], ...]:
    if re.search(r"\]\s*,\s*\[", text):  # as Python prints one, where a comma can only separate
        text = text.replace(",", " ")
    text = re.sub(r"[][(){}\"']", " ", re.sub(r"[])}]\s*,?\s*[\[({]", ";", text))
    lines = [_words(row) for row in text.split(";") if row.strip()]
    if not 1 <= len(lines) <= MAX_FLAVOURS:
        raise ValueError(f"it has {len(lines)} rows, and there may be 1 to {MAX_FLAVOURS} flavours")
    rows = [[_number(_ENTRY, word, "the entry") for word in line] for line in lines]
    for i, row in enumerate(rows):
        if len(row) != len(rows):
            raise ValueError(f"it is not square: row {i + 1} has {len(row)} entries, and there are {len(rows)} rows")
    largest = max(abs(entry) for row in rows for entry in row)
    for i, row in enumerate(rows):
        for j in range(i):
            if abs(row[j] - rows[j][i]) > _ROUNDING * largest:
                raise ValueError(
                    f"it is not symmetric: entry ({j + 1}, {i + 1}) is {rows[j][i]!r}, and ({i + 1}, {j + 1}) is "
                    f"{row[j]!r}"
                )
            row[j] = rows[j][i]
    return tuple(map(tuple, rows))


MATRIX = Kind(
    f"a symmetric matrix of up to {MAX_FLAVOURS} rows, such as '1.5 0.7; 0.7 0.5'",
    _read_matrix,
    lambda rows: "; ".join(" ".join(map(_ENTRY.write, row)) for row in rows),
)


def _product(word: str) -> int | str:
    if word.lower() in BY_NAME:
        return word.lower()
    if not re.fullmatch(r"[-+]?\d{1,10}", word, re.ASCII) or not 0 < abs(int(word)) < 2**31:
        raise ValueError(f"the product {word[:40]!r} is neither a PDG code nor a name such as f1, f2bar or phi")
    return int(word)


def _read_channels(text: str) -> tuple[tuple[float, tuple[int | str, ...]], ...]:
    channels = []
    for fraction, *products in filter(None, map(_words, text.split(";"))):
        if not 2 <= len(products) <= MAX_PRODUCTS:
            raise ValueError(f"a channel is a fraction and 2 to {MAX_PRODUCTS} products, and one has {len(products)}")
        channels.append((_number(_FRACTION, fraction, "the fraction"), tuple(map(_product, products))))
    if abs((total := sum(fraction for fraction, _ in channels)) - 1) > 1.5e-6:
        raise ValueError(f"the branching fractions add up to {total:.8g}, not to 1")
    return tuple(channels)


CHANNELS = Kind(
    "channels such as '0.6 11 -11; 0.4 13 -13'",
    _read_channels,
    lambda channels: "; ".join(" ".join([_FRACTION.write(share), *map(str, codes)]) for share, codes in channels),
)


def _entries(text: str) -> list[str]:
    """What follows a semicolon is a further row of a matrix if it begins with numbers alone."""
    entries: list[list[str]] = []
    for piece in filter(str.strip, re.sub(r"\s*=\s*", "=", text).split(";")):
        words = piece.split()
        numbers = all(re.match(r"[\[(]?[-+]?\.?\d[^=]*$", word) for word in words[:2])
        if numbers and entries and "matrix=" in entries[-1][0].lower():
            entries[-1].append(piece)
        else:
            entries.append([piece])
    return [";".join(pieces) for pieces in entries]


def variations(changeable: dict[str, tuple[str, Kind]]) -> Kind:
    """Named sets of changes. `changeable` gives the key and the kind for each short name."""
    lookup = {word.lower(): (key, kind) for short, (key, kind) in changeable.items() for word in (short, key)}
    short_names = {key: short for short, (key, _) in changeable.items()}

    def changes_in(text: str) -> tuple:
        before, *pairs = re.split(r"(?:^|\s+)([^\s=]+)=", text)
        values = {}
        for short, value in [(before, "")] if before else zip(pairs[::2], pairs[1::2], strict=True):
            if short.lower() not in lookup:
                raise ValueError(f"{short.split()[0]!r} is not one of {', '.join(changeable)}")
            key, kind = lookup[short.lower()]
            try:
                values[key] = kind.read(value.strip().rstrip(","))
            except ValueError as error:
                raise ValueError(f"{short} takes {kind.allowed}" + (f"; {error}" if str(error) else "")) from None
        return tuple(values.items())

    def read(text: str) -> tuple:
        entries = _entries(text)
        if len(entries) > MAX_VARIATIONS:
            raise ValueError(f"there may be at most {MAX_VARIATIONS}, and here are {len(entries)}")
        found, taken = [], {"default", "nominal", "weight", "0"}
        for entry in entries:
            name, _, changes = " ".join(entry.split()).partition(" ")
            name = name.rstrip(",")
            if not re.fullmatch(r"\w{1,60}", name, re.ASCII) or not changes:
                raise ValueError(f"{entry.strip()!r} should be a name of letters, digits and _, then its changes")
            if name.lower() in taken:
                raise ValueError(f"the name {name!r} is taken")
            taken.add(name.lower())
            found.append((name, changes_in(changes)))
        return tuple(found)

    def written(key: str, value: object) -> str:
        text = lookup[key.lower()][1].write(value)
        return f"{short_names[key]}=" + (f"({text})" if isinstance(value, tuple) else text)

    def write(value: tuple) -> str:
        return "; ".join(" ".join([name, *(written(*change) for change in changes)]) for name, changes in value)

    return Kind(f"up to {MAX_VARIATIONS} entries such as 'up g12=1.2; down g12=0.8'", read, write)
