"""Print the peak memory of the monotone scheme in space, for finer and finer grids.

usage: python benchmarks/memory.py [MAX_UNKNOWNS ...]
"""

import logging.handlers
import sys
import warnings

from measure import measure
from textbook import SPACE

from skfem_vem.hjb import AccuracyWarning


def refined_in_full(clock, case, max_unknowns):
    """Ask for a tolerance that is out of reach, so that the run goes on to the finest grid."""
    rounds, logger = logging.handlers.BufferingHandler(1000), logging.getLogger("skfem_vem")
    logger.addHandler(rounds)
    logger.setLevel(logging.INFO)
    with clock, warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        SPACE[case].solved(rtol=1e-5, max_unknowns=max_unknowns)
    return {"nodes": max(record.args[0] for record in rounds.buffer)}


if __name__ == "__main__":
    print("| Problem | Nodes | Peak memory | Seconds |\n" + "|---" * 4 + "|")
    for name in SPACE:
        for most in sys.argv[1:] or (300_000, 1_100_000):
            (found,) = measure("memory.refined_in_full", 1, case=name, max_unknowns=int(most))
            memory = f"{found['megabytes'] / 1024:.2f} GB"
            print(
                f"| {name} | {found['nodes']:,} | {memory} | {found['seconds']:.0f} |", flush=True
            )
