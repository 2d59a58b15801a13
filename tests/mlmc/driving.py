"""The driver on a sampler that a test scripts."""

from dataclasses import dataclass
from typing import Any
from unittest import mock

from amlmc_cy.control import driver
from amlmc_cy.control.advisers import levels
from amlmc_cy.control.pilots import Pilots
from amlmc_cy.control.run import Run
from amlmc_cy.mlmc.look_ahead import Resolution
from amlmc_cy.mlmc.loop import Loop


class Scripted:
    """Level l has 4**l steps. A subclass gives the costs and the samples."""

    budget = float("inf")

    def steps(self, level):
        return 4**level

    def has_level(self, level, asked_for=True):
        return True

    def offered(self, level, candidates):
        return candidates


@dataclass(frozen=True)
class _ScriptedRun(Run):
    sampler: Any = None
    source = None

    def loop(self, runner):
        return Loop(self.sampler, self.goal, self.candidates, self.design.findings)


def driven(sampler, goal, candidates, keep=lambda state: None, resolution=None):
    """The situation in which the run ends."""
    run = _ScriptedRun(None, frozenset(), 0, tuple(candidates), goal, sampler=sampler)
    with (
        mock.patch.object(Pilots, "sampler", lambda *_: sampler),
        mock.patch.object(levels, "Resolution", lambda: resolution or Resolution()),
    ):
        return driver.drive(run, None, [levels.Levels()], lambda run, loop, state: keep(state))
