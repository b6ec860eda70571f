"""Making well-formed XML of what generators put into Les Houches files."""

from __future__ import annotations

import re

_NAME = r"[A-Za-z_][A-Za-z0-9_.-]*"
_MARKUP = re.compile(
    rf"""(<!--.*?-->|<!\[CDATA\[.*?\]\]>|</{_NAME}\s*>|<{_NAME}(?:\s+{_NAME}\s*=\s*(?:"[^"<]*"|'[^'<]*'))*\s*/?>)""",
    re.DOTALL,
)
_RAW_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def well_formed(text: str) -> str:
    """The text with every `&` and `<` that is not proper markup escaped. Sound XML comes back unchanged."""
    pieces = _MARKUP.split(_CONTROL.sub(" ", text))
    plain = set(range(0, len(pieces), 2))
    opened: list[tuple[str, int]] = []
    for i in range(1, len(pieces), 2):
        piece = pieces[i]
        if piece.startswith("<!--"):
            pieces[i] = "<!--" + re.sub("-(?=-|$)", "- ", piece[4:-3]) + "-->"
        if piece.startswith("<!"):
            continue
        pieces[i] = _RAW_AMPERSAND.sub("&amp;", piece)
        name = re.split(r"[\s/>]", piece.lstrip("</"))[0]
        if not piece.startswith("</"):
            opened += [] if piece.endswith("/>") else [(name, i)]
        elif any(name == candidate for candidate, _ in reversed(opened)):
            while (top := opened.pop())[0] != name:
                plain.add(top[1])
        else:
            plain.add(i)
    for i in plain.union(index for _, index in opened):
        pieces[i] = _RAW_AMPERSAND.sub("&amp;", pieces[i]).replace("<", "&lt;").replace("]]>", "]]&gt;")
    return "".join(pieces)
