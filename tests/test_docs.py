"""The manual's examples run, and its links lead somewhere."""

import re

import pytest

from docs.pictures import DOCS, PAGES, examples, run_page
from gisspatialstats.catalogue.tools import TOOLS


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run_and_their_pictures_are_shown(page, tmp_path):
    run_page(page, tmp_path)
    text = page.read_text(encoding="utf-8")
    assert [p.name for p in tmp_path.glob("*.png") if f"images/{p.name}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", TOOLS)
def test_each_tool_has_a_page_that_links_to_the_reference(name):
    text = (DOCS / "tools" / f"{name.replace('_', '-')}.md").read_text(encoding="utf-8")
    assert "](../api.md" in text
