"""Runs on real MPI ranks; `make test-mpi` sets up what that needs."""

import os
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from skfem_vem import MeshPolygon


def run(ranks, *arguments):
    as_root = ["--allow-run-as-root"] if os.geteuid() == 0 else []
    # Shared memory is the only transport that ranks on one machine need.
    launcher = [
        "mpirun",
        *as_root,
        "--oversubscribe",
        "--mca",
        "btl",
        "self,vader",
        "-n",
        str(ranks),
    ]
    script = [sys.executable, "-m", "mpi4py", Path(__file__).with_name("ranks.py"), *arguments]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [*launcher, *script], env=environment, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_ranks_give_the_serial_solution(ranks):
    assert run(ranks, "solutions") == ""


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.parametrize("case", ["conditions", "in_time"])
def test_every_kind_of_problem_gives_the_serial_solution(case, ranks):
    assert run(ranks, case) == ""


def test_a_huge_problem_factorises_its_symmetric_part():
    assert "cholesky" in run(2, "symmetric_part", "-ksp_view")


def test_vectors_stay_distributed():
    assert run(2, "no_whole_vectors") == ""


def test_petscs_options_are_honoured():
    assert "mumps" in run(2, "options", "-ksp_view")
    assert "type: gmres" in run(2, "options", "-newton_ksp_view")
    iterative = run(
        2, "options", "-ksp_type", "gmres", "-pc_type", "asm", "-sub_pc_type", "lu", "-ksp_view"
    )
    assert "type: asm" in iterative and "mumps" not in iterative


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_shortage_of_workspace_is_named(ranks):
    printed = run(ranks, "workspace", "-mat_mumps_icntl_14", "-60")
    assert printed.count("MUMPS has reserved too little workspace") == ranks


def test_pieces_for_paraview_make_up_the_whole(tmp_path):
    run(3, "files", tmp_path)
    whole_data = ["point_data"]
    whole, area = MeshPolygon.load(tmp_path / "whole.vtu", whole_data), 0
    values = dict(zip(map(tuple, whole.p.T), whole_data[0]["u"], strict=True))
    for source in ElementTree.parse(tmp_path / "parts.pvtu").iterfind("*/Piece"):
        data = ["point_data"]
        piece = MeshPolygon.load(tmp_path / source.get("Source"), data)
        assert np.array_equal(data[0]["u"], [values[tuple(x)] for x in piece.p.T])
        area += piece.areas.sum()
    assert area == pytest.approx(0.85)


@pytest.mark.parametrize("when", ["at once", "later"])
def test_an_error_on_one_rank_ends_all(when):
    assert run(3, "failure", when).count("f is NaN or infinite at x") == 3


def test_no_early_error_leaves_a_rank_waiting():
    assert run(3, "early_failures") == ""


@pytest.mark.parametrize("ranks", [2, 3])
def test_ordinary_forms_through_decompose(ranks):
    assert "METIS" in run(ranks, "decomposition")


@pytest.mark.parametrize(
    "folder", ["docs", "tests/compatibility/3ed3c20/manual", "tests/compatibility/89dd96d/manual"]
)
def test_the_code_blocks_of_the_manual(tmp_path, folder):
    page = (Path(__file__).parents[2] / folder / "mpi.md").read_text("utf-8")
    (tmp_path / "page.py").write_text(
        "\n".join(re.findall(r"```python\n(.*?)```", page, re.S)), "utf-8"
    )
    assert "0.0737" in run(2, "page", tmp_path)
    assert (tmp_path / "solution_1.vtu").exists()
