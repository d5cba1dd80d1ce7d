"""The best policy at every time step, for a process that is to follow it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._arrays import Array
from ..monotone.coupled import chain_for
from ..monotone.cutoff import Cutoff, Key
from ..monotone.events import after_event
from ..monotone.in_time import TimeSolver
from ..monotone.result import GridResult, Snapshot


class EveryStep(TimeSolver):
    """This takes implicit Euler steps with the data from the middle of each, and keeps them all."""

    def _solved(self, cutoff: Cutoff) -> GridResult:
        statement, steps, run = self.statement, self.steps, self._run(len(self.steps))
        dates = {steps.steps_until(statement.fraction(date)): date for date in statement.dates}
        snapshots, before, chain = [], steps.times[0], None
        usage: dict[Key, Array] = {}
        for number, (time, length) in enumerate(steps, 1):
            if chain is None or callable(statement.problem):
                problem = statement.coupled_at((before + time) / 2)
                chain = chain_for(problem, self.grid, cutoff)
            step, before = run.step(chain, length), time
            events = statement.events_at(dates.get(number))
            is_last = number == len(steps)
            snapshots.append(Snapshot(chain, step.system.policy, step.u, length, is_last, events))
            shares = self._usage(cutoff, problem, step)
            usage = {key: np.maximum(share, usage.get(key, 0)) for key, share in shares.items()}
            if events:
                run.u = after_event(events, self.grid, run.u)
        step.system.chain.release()
        u = self._by_regime(step.u)
        return GridResult(u, np.zeros_like(u), step, cutoff, snapshots, usage, 0 * u, steps)

    def _after(self, result: GridResult) -> EveryStep:
        return replace(self, guess=result.u)
