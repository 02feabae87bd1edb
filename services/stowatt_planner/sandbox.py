"""A child process that runs a strategy, so that a hang or a crash can be ended.

It contains faults and not malice: a plugin is code that the deployment chose to install.
"""

import asyncio
import contextlib
import os
import pickle
import signal
import sys
from dataclasses import replace
from typing import BinaryIO

import numpy as np

from stowatt.base.errors import PlanError, StowattError
from stowatt.problem import Problem, Proposal
from stowatt.strategies import strategy_for

_START_SECONDS = 300
_HEADER_BYTES = 8
_ORPHAN_GRACE_SECONDS = 5


class LostError(PlanError):
    """The strategy hung, or took its process down."""


class Sandbox:
    """The process starts on first use, and again after it is lost."""

    def __init__(self, seconds: float) -> None:
        self._seconds = seconds
        self._child: asyncio.subprocess.Process | None = None
        self._turn = asyncio.Lock()

    async def propose(self, problem: Problem) -> Proposal:
        """The strategy's answer, unchecked. It works on a copy, so it cannot alter the problem."""
        async with self._turn:
            try:
                answer = await self._ask(problem)
            except TimeoutError:
                await self.close()
                raise LostError(f"it gave no answer in {self._seconds:g} s and was ended") from None
            except (asyncio.IncompleteReadError, ConnectionError):
                raise LostError(f"its process ended with code {await self.close()}") from None
            except asyncio.CancelledError:
                await self.close()  # Or its answer would be taken for the next site's.
                raise
        if isinstance(answer, str):
            raise PlanError(answer)
        return answer

    async def close(self) -> int | None:
        """End the process and any that it started. Returns its exit code."""
        child, self._child = self._child, None
        if child is None:
            return None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(child.pid, signal.SIGKILL)
        return await child.wait()

    async def _ask(self, problem: Problem) -> Proposal | str:
        if self._child is None or self._child.returncode is not None:
            command = sys.executable, "-P", "-m", __name__
            pipe = asyncio.subprocess.PIPE
            self._child = await asyncio.create_subprocess_exec(
                *command, stdin=pipe, stdout=pipe, start_new_session=True
            )
            # Loading the kernels, or compiling them, must not count against the plugin.
            warm_up = replace(problem, site=problem.site.with_strategy("optimal"))
            await _exchange(self._child, warm_up, _START_SECONDS)
        return await _exchange(self._child, problem, self._seconds)


async def _exchange(
    child: asyncio.subprocess.Process, problem: Problem, seconds: float
) -> Proposal | str:
    assert child.stdin
    assert child.stdout
    async with asyncio.timeout(seconds):
        child.stdin.write(_framed((problem, seconds)))
        await child.stdin.drain()
        length = int.from_bytes(await child.stdout.readexactly(_HEADER_BYTES))
        answer: Proposal | str = pickle.loads(await child.stdout.readexactly(length))
    return answer


def cause_of(error: Exception) -> str:
    return str(error) if isinstance(error, StowattError) else repr(error)


def _framed(message: object) -> bytes:
    body = pickle.dumps(message)
    return len(body).to_bytes(_HEADER_BYTES) + body


def _answer(problem: Problem) -> Proposal | str:
    """Only plain values go back, so that none of the plugin's code runs in the planner."""
    try:
        proposal = strategy_for(problem.site).propose(problem)
        powers = proposal.battery_kw, proposal.grid_floor_kw, proposal.grid_cap_kw
        battery_kw, floor_kw, cap_kw = (np.array(one, dtype=np.float64) for one in powers)
        solver = None if proposal.solver is None else str(proposal.solver)
        return Proposal(battery_kw, floor_kw, cap_kw, solver, tuple(map(str, proposal.notes)))
    except Exception as error:
        return cause_of(error)


def _serve(questions: BinaryIO, answers: BinaryIO) -> None:
    while header := questions.read(_HEADER_BYTES):
        problem, seconds = pickle.loads(questions.read(int.from_bytes(header)))
        # Unhandled, the alarm ends this process, even if the planner is no longer there to.
        signal.setitimer(signal.ITIMER_REAL, seconds + _ORPHAN_GRACE_SECONDS)
        answer = _answer(problem)
        signal.setitimer(signal.ITIMER_REAL, 0)
        answers.write(_framed(answer))
        answers.flush()


if __name__ == "__main__":
    with os.fdopen(os.dup(1), "wb") as channel:
        os.dup2(2, 1)  # What a plugin prints goes to the log, and not among the answers.
        _serve(sys.stdin.buffer, channel)
