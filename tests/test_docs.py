import re
import runpy
from pathlib import Path

import pytest
from support import code_of, run_code_blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
REFERENCE = runpy.run_path(str(ROOT / "docs/make_reference.py"))


# The page on MPI runs on real ranks, in tests/mpi.
@pytest.mark.parametrize(
    "page", [p for p in PAGES if code_of(p) and p.stem != "mpi"], ids=lambda p: p.stem
)
def test_code_blocks_run_and_print_what_they_say(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run_code_blocks(page, capsys) == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text("utf-8") == REFERENCE["page"](), (
        "run docs/make_reference.py"
    )


def test_the_public_interface_is_pinned():
    """A pinned line may gain optional arguments, but never goes or changes otherwise."""
    pinned = Path(__file__).with_name("public_interface.txt").read_text("utf-8").splitlines()
    assert [heading for _, heading, _ in REFERENCE["entries"]()] == pinned
