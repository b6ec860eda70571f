import re
import runpy

import pytest
from commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SNIPPETS = {
    f"{page.name}-{i}": code
    for page in PAGES
    for i, code in enumerate(re.findall(r"(?s)```python\n(.*?)```", page.read_text("utf-8")))
}


def test_the_table_of_settings_is_current():
    assert runpy.run_path(ROOT / "docs/generate.py")["settings_page"]() == (ROOT / "docs/settings.md").read_text(
        "utf-8"
    )


@pytest.mark.parametrize("name", SNIPPETS)
def test_snippets_run_and_make_events(name):
    names = {}
    exec(SNIPPETS[name], names)
    assert any(len(names[made]) for made in ("events", "event", "quantum", "law") if made in names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_paths_lead_somewhere(page):
    text = page.read_text("utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert [
        path
        for path in re.findall(r"`((?:examples|qshower|hepmc_io|tests)/[\w/.]+)`", text)
        if not (ROOT / path).exists()
    ] == []
