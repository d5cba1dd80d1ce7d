import re
from pathlib import Path

import pytest
from interface import PINNED, signatures
from support import code_of, run_code_blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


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


def test_the_public_interface_is_pinned():
    """A pinned line may gain optional arguments, but never goes or changes otherwise."""
    assert list(signatures()) == PINNED.read_text("utf-8").splitlines(), "run tests/interface.py"
