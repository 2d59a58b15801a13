"""A finer level 0, where the run's own samples show that its coarse levels earn less than they cost."""

import math

import numpy as np

from ...mlmc.priors import RESOLVED
from ..adviser import Adviser, Situation
from ..design import Design
from ..forecast import FINER_WIN
from ..pilots import Pilots
from ..stability.search import finer
from .scheme import is_long


class Coarsest(Adviser):
    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        """The time is (the sum of sqrt(V C) over the levels)**2, as in Giles (2015, section 2.6).

        On the grid of level k, one path's variance is taken as the lesser of level 0's own, and the sum over
        the levels that it replaces after their gains from Sobol points.
        """
        (run, loop, _), estimate, paths = situation, situation.estimate, situation.design.paths
        spare = len(estimate.levels) - loop.sampler.traits.fewest_levels
        if spare < 1 or not run.open_grid or not is_long(situation):
            return None
        assert paths is not None
        worst, first = int((estimate.sampling_error / estimate.budget).argmax()), estimate.first_terms
        variances, costs = estimate.variances.measured[:, worst] * estimate.samples, np.array(estimate.costs)
        scores = np.add.reduceat(np.sqrt(variances * costs), first) * estimate.weights
        whole = np.minimum(np.cumsum(variances[first]), estimate.level_variances[0, worst])
        alone = np.sqrt(whole * costs[first] * paths.refine / (paths.refine + 1))
        alone += scores - np.sqrt(variances * costs)[first] * estimate.weights  # its correction stays
        shares = ((alone + scores.sum() - np.cumsum(scores)) / scores.sum())[1 : spare + 1] ** 2
        best = int(np.nan_to_num(shares, nan=math.inf).argmin())
        if estimate.effective_samples[first[: best + 2], worst].min() < 4 * RESOLVED:
            return None
        if not shares[best] * (estimate.work_done + estimate.work_left) < FINER_WIN * estimate.work_left:
            return None
        design = situation.design.on_grid_of(finer(paths, paths.refine ** (best + 1)))
        return design.knowing(levels=len(estimate.levels) - best - 1)
