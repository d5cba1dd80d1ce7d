"""Run one function in a process of its own, for its time and its peak memory."""

import importlib
import json
import os
import resource
import subprocess
import sys
import time
from pathlib import Path

_MARK = "measured: "


class Clock:
    """Keeps the least time of the blocks that it has timed, and the peak memory after them."""

    seconds = float("inf")

    def __enter__(self):
        self._start = time.perf_counter()

    def __exit__(self, *exception):
        self.seconds = min(self.seconds, time.perf_counter() - self._start)
        self.megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    def repeating(self, work):
        """The result of ``work``. Short work is done up to five times, against the noise."""
        for count in range(1, 6):
            with self:
                result = work()
            if count * self.seconds > 5:
                break
        return result


def measure(name, threads, launcher=(), **arguments):
    """``name`` is ``module.function``. Returns a list with one result for each process."""
    limits = dict.fromkeys(
        ["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], str(threads)
    )
    command = [*launcher, sys.executable, __file__, name, json.dumps(arguments)]
    environment = os.environ | limits | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        command, env=environment, capture_output=True, text=True, cwd=Path(__file__).parent
    )
    if done.returncode:
        raise RuntimeError(f"{name} failed:\n{done.stderr[-2000:]}")
    return [json.loads(part.partition("\n")[0]) for part in done.stdout.split(_MARK)[1:]]


if __name__ == "__main__":
    module, function = sys.argv[1].split(".")
    clock = Clock()
    result = getattr(importlib.import_module(module), function)(clock, **json.loads(sys.argv[2]))
    result |= {"seconds": clock.seconds, "megabytes": clock.megabytes}
    sys.stdout.write(f"{_MARK}{json.dumps(result)}\n")
