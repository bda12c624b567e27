"""The manual is true: its examples run, its reference is current, and its links lead somewhere."""

import re

import pytest

from geosmooth import core
from standalone import ROOT
from write_reference import PAGE, reference

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", [page for page in PAGES if EXAMPLE.search(text_of(page))], ids=lambda page: page.name)
def test_examples_print_what_their_comments_say(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    code, printed = "\n".join(EXAMPLE.findall(text_of(page))), []
    if "distributed" in code:
        pytest.importorskip("distributed")
    exec(code, {"print": lambda value: printed.append(str(value))})
    assert printed == re.findall(r"^print\(.*\)  # (.*)$", code, re.MULTILINE)


def test_the_reference_is_current():
    assert text_of(PAGE) == reference(), "run scripts/docs"


def test_every_public_name_is_in_the_manual():
    assert [name for name in core.__all__ if name not in text_of(ROOT / "docs" / "python.md")] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text_of(page)):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
