"""README's links resolve. `make docs` checks those of the manual."""

import re

from tests.support.tutorials import DOCS

ROOT = DOCS.parent


def anchors(page):
    """The anchors that GitHub gives to a page's headings."""
    prose = re.sub(r"^```.*?^```", "", page.read_text("utf-8"), flags=re.M | re.S)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in re.findall(r"^#+ (.+)", prose, re.M)}


def resolves(link):
    path, _, anchor = link.partition("#")
    target = ROOT / (path or "README.md")
    return target.exists() and (not anchor or anchor in anchors(target))


def test_the_links_of_the_readme_resolve():
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", (ROOT / "README.md").read_text("utf-8"))
    assert links
    assert [link for link in links if not resolves(link)] == []


def test_a_broken_link_is_seen():
    assert resolves("#jaxcausal")
    assert not resolves("docs/nothing.md") and not resolves("README.md#nothing")
