"""Cut-off and mutated copies of the samples: each must end in a mesh or a MeshError.

usage: python fuzz.py SEED COPIES
It limits its own memory, and a copy that takes more than a few seconds ends it.
"""

import faulthandler
import random
import sys
import tempfile
import traceback
import warnings
from contextlib import suppress
from pathlib import Path

from samples import CELLS, FILES, POINTS

from skfem_vem import MeshError, MeshPolygon

INSERTS = [
    b"",
    b"0",
    b"-1",
    b"9" * 12,
    b"9" * 30,
    b"1e400",
    b"nan",
    b" ",
    b"\n",
    b"\0",
    b"<",
    b"x",
    b",",
    b"*",
]
INSERTS += [b"\xff\xff\xff\x7f", b"\xff" * 8, b"1", b"2", b"0.5"]
SECONDS, BYTES = 20, 2**30


def samples(folder):
    mesh = MeshPolygon.from_cells(POINTS, CELLS).with_defaults().with_subdomains({"a": [1]})
    for name in ("saved.vtu", "saved.vtk"):
        mesh.save(folder / name, {"p": POINTS})
    (folder / "pair.ele").write_text("1 3 1\n1 1 2 3 7\n")
    return FILES | {
        **{name: (folder / name).read_bytes() for name in ("saved.vtu", "saved.vtk")},
        "pair.node": b"3 2 0 1\n1 0 0 1\n2 1 0 1\n3 0 1 1\n",
        "index.pvtu": b'<VTKFile><PGrid><Piece Source="saved.vtu"/></PGrid></VTKFile>',
        "parts.inp": b"*Part, name=A\n" + FILES["a.inp"] + b"*End Part\n*Instance, name=I, part=A\n"
        b"1, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance\n*Elset, elset=E, instance=I\nroof, 1\n",
    }


def damaged(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        start, length = rng.randrange(len(content) + 1), rng.choice([0, 1, 1, 4, 30, 10**6])
        other = rng.randrange(len(content) + 1)
        insert = rng.choice([*INSERTS, rng.randbytes(length % 7), content[other : other + 40]])
        content = content[:start] + insert + content[start + length :]
    return content


def limit_memory():
    with suppress(ImportError, OSError):  # only Linux has both
        import resource

        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + BYTES, used + BYTES))


def main(seed, copies, folder):
    originals, rng, failures = samples(folder), random.Random(seed), 0
    limit_memory()
    warnings.simplefilter("error")
    warnings.filterwarnings("ignore", "Another program|Some of this file|The names in this file")
    for name, content in originals.items():
        path = folder / (name if name == "pair.node" else f"copy of {name}")
        for number in range(copies):
            path.write_bytes(damaged(content, rng))
            faulthandler.dump_traceback_later(SECONDS, exit=True)
            try:
                MeshPolygon.load(path, ["point_data", "cell_data"]).is_valid(raise_=True)
            except MeshError as error:
                failures += str(path) not in str(error)  # then the mesh that was read is not valid
            except Exception as error:
                failures += 1
                frame = traceback.extract_tb(error.__traceback__)[-1]
                print(name, number, repr(error)[:150], frame.filename, frame.lineno)
    faulthandler.cancel_dump_traceback_later()
    return failures


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(int(sys.argv[1]), int(sys.argv[2]), Path(scratch)) > 0)
