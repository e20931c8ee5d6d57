"""The manual points only at what exists."""

import re

import pytest

from harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.MULTILINE | re.DOTALL)


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page)):
        path, _, anchor = target.partition("#")
        yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
            for heading in re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)}


def test_every_link_leads_somewhere():
    assert not [(page.name, target.name, anchor) for page in PAGES for target, anchor in links(page)
                if not target.exists() or anchor and anchor not in anchors(target)]


def test_every_page_can_be_reached():
    linked = {target for page in PAGES for target, _ in links(page) if target != page}
    assert set(PAGES[1:]) <= linked


def test_every_source_file_that_is_named_exists():
    named = {(page.name, path) for page in PAGES
             for path in re.findall(r"`([a-z]+/[a-z0-9_/]+\.(?:c|h|py))`", prose(page))}
    assert named
    assert not [(page, path) for page, path in named
                if not any((ROOT / base / path).exists() for base in (".", "ctl", "tests"))]


@pytest.mark.parametrize("topic", ["control-plane", "data-plane"])
def test_every_test_that_shows_conformance_exists(topic):
    tests = "".join(path.read_text() for path in (ROOT / "tests").glob("*/test_*.*"))
    last_cells = re.findall(r"([^|]*)\|$", prose(ROOT / "docs" / f"conformance-{topic}.md"),
                            re.MULTILINE)
    cited = re.findall(r"`([a-z0-9]+(?:_[a-z0-9]*){3,})…?`", " ".join(last_cells))
    assert cited
    assert not [name for name in cited if name not in tests]
