"""No file may cost more than it is worth."""

import base64
import gzip
import os
import re
import subprocess
import sys
import tracemalloc
import zlib
from pathlib import Path

import numpy as np
import pytest
from samples import CELLS, POINTS, TEXTS
from scipy.io import savemat

from skfem_vem import MeshError, MeshPolygon


@pytest.mark.parametrize("copies", [60, pytest.param(600, marks=pytest.mark.slow)])
def test_a_damaged_file_gives_a_valid_mesh_or_a_mesh_error(copies):
    script = Path(__file__).with_name("fuzz.py")
    paths = os.pathsep.join([str(script.parents[1]), os.environ.get("PYTHONPATH", ".")])
    command = [sys.executable, script, str(copies), str(copies)]
    done = subprocess.run(
        command, env=os.environ | {"PYTHONPATH": paths}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def peak_of(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def bomb(attributes, blocks):
    packed = zlib.compress(bytes(2**20))
    header = np.array([blocks, 2**20, 0, *[len(packed)] * blocks], "<u4")
    text = (base64.b64encode(header.tobytes()) + base64.b64encode(packed * blocks)).decode()
    return f'<DataArray type="Float64" format="binary" {attributes}>{text}</DataArray>'


def test_a_vtu_file_is_inflated_as_far_as_it_is_announced_and_needed(tmp_path):
    sound, path = (
        TEXTS["a.vtu"].replace("<VTKFile", '<VTKFile compressor="vtkZLibDataCompressor"'),
        tmp_path / "a.vtu",
    )
    points = re.sub(
        r"(?s)<DataArray type=.Float32.*?</DataArray>", bomb('NumberOfComponents="3"', 300), sound
    )
    data = sound.replace(
        "<Cells>",
        f"<PointData>{bomb('NumberOfComponents=' + repr('99999999'), 300)}</PointData><Cells>",
    )

    def refused(text, cause):
        path.write_text(text)
        with pytest.raises(MeshError, match=cause):
            MeshPolygon.load(path, ["point_data"])

    assert peak_of(lambda: refused(points, "announces 168 bytes")) < 2e7
    assert (
        peak_of(lambda: refused(points.replace('Points="7', 'Points="700000000'), "inflate")) < 2e7
    )
    assert peak_of(lambda: refused(data, "inflate")) < 2e7
    assert MeshPolygon.load(path).nelements == 3


@pytest.mark.parametrize("in_struct", [False, True])
def test_other_variables_of_a_mat_file_stay_compressed(tmp_path, in_struct):
    content = {"big": np.zeros(5 * 10**6), "node": POINTS.T, "elem": [np.add(CELLS[0], 1)]}
    savemat(tmp_path / "a.mat", {"mesh": content} if in_struct else content, do_compression=True)
    assert peak_of(lambda: MeshPolygon.load(tmp_path / "a.mat", ["cell_data"])) < 2e6


def test_a_gzip_file_has_the_same_limit(tmp_path):
    (tmp_path / "a.vol.gz").write_bytes(gzip.compress(bytes(2**24)) * 12)
    with pytest.raises(MeshError, match="inflate"):
        MeshPolygon.load(tmp_path / "a.vol.gz")
