"""Runs the manual's examples against an installation.

A page's blocks run in turn in one folder. A block that starts with a comment naming a file is saved
as that file. Blocks marked `console` install things, and are left alone.
"""

import re
import sys
from pathlib import Path

import pytest

from harness import ROOT, output_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples_of(page):
    blocks = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in blocks if language not in ("", "console")]


@pytest.mark.parametrize("page", filter(examples_of, PAGES), ids=lambda page: page.name)
def test_examples(page, environment):
    python = ""
    for language, code in examples_of(page):
        if named := re.match(r"(?:/\*|#) (\w+\.\w+)(?: \*/)?\n", code):
            Path(named[1]).write_text(code)
        elif language == "python":
            python += code
        else:
            assert language == "sh"
            output_of("bash", "-euo", "pipefail", "-c", code, env=environment)
    output_of(sys.executable, "-c", python, env=environment)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
    assert page == PAGES[0] or f"docs/{page.name}" in PAGES[0].read_text()
