"""What was written for a release keeps working."""

import re
from pathlib import Path

import pytest
from interface import signatures
from support import run_code_blocks

HERE = Path(__file__).parent


@pytest.mark.parametrize(
    "page",
    [page for page in sorted(HERE.glob("*/manual/*")) if page.stem != "mpi"],
    ids=lambda page: f"{page.parents[1].name}-{page.stem}",
)
def test_the_released_manual_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert run_code_blocks(page, capsys) == []


@pytest.mark.parametrize(
    "pinned", sorted(HERE.glob("*/public_interface.txt")), ids=lambda path: path.parent.name
)
def test_released_signatures_only_gain_optional_arguments(pinned):
    def split(heading):
        name, _, rest = heading.partition("(")
        return name, re.findall(r"\*{0,2}\w+(?:=\([^)]*\)|=[^,)]*)?|\*", rest)

    today = dict(map(split, signatures()))
    for name, old in map(split, pinned.read_text("utf-8").splitlines()):
        # The default scheme is now chosen, and is the former one wherever that is proved.
        if name in ("solve_hjb", "HJBForms") or name.endswith((".solve_hjb", ".HJBForms")):
            old = [argument.replace("scheme='diagonal'", "scheme='auto'") for argument in old]
        if name in ("HJBProblem", "IsaacsProblem", "LinearProblem"):  # f has gained a default
            old = ["f=None" if argument == "f" else argument for argument in old]
        places = old.index("*") if "*" in old else len([a for a in old if "**" not in a])
        assert today[name][:places] == old[:places] and set(old) <= set(today[name])
        assert all("=" in a or a[0] == "*" for a in set(today[name]) - set(old))
