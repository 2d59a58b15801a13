"""What the driver asks of an adviser. Each makes one choice."""

from collections.abc import Sequence
from typing import NamedTuple

from ..mlmc.error_estimate import ErrorEstimate
from ..mlmc.loop import Loop, Round
from ..reports.tables import output_name
from .design import Design
from .pilots import Pilots, budget_of
from .run import Run
from .transforms import Linearise


def subject_of(outputs: Sequence[int], shape: tuple[int, ...], labels: tuple[str, ...]) -> str:
    """The first three of these outputs by name, and the number of any others."""
    if not shape:
        return "the payoff"
    names = list(dict.fromkeys(output_name(i, shape, labels) for i in outputs))  # a statistic has several
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return f"output{'s' * (len(names) > 1)} {', '.join(names[:3])}{more}"


class Situation(NamedTuple):
    """A run between two rounds of samples."""

    run: Run
    loop: Loop
    now: Round

    @property
    def design(self) -> Design:
        return self.run.design

    @property
    def estimate(self) -> ErrorEstimate:
        return self.now.estimate

    def subject(self, outputs: Sequence[int]) -> str:
        """These sampled outputs, in words for a message."""
        traits, linearised = self.loop.sampler.traits, self.design.transform(Linearise)
        labels = linearised.system.output_labels(linearised.centres) if linearised else traits.labels
        return subject_of(outputs, traits.shape, labels)

    @property
    def budget_left(self) -> float:
        """A third is always left, so that what a right answer needs cannot crowd out every choice."""
        budget = budget_of(self.estimate)
        return max(budget - self.run.spent, budget / 3)

    @property
    def funds(self) -> float:
        """What is left of the budget for deciding, and at most half of the work that a choice could save."""
        return 0.0 if self.now.is_last else min(self.budget_left, self.estimate.work_left / 2)


class Adviser:
    """A subclass overrides what concerns it. Each method proposes a design, or None to leave it as it is."""

    takes_custom = False  # whether it is asked about a `Custom` problem too

    def opening(self, run: Run, pilots: Pilots) -> Design | None:
        """Before the first sample. The advisers take turns, each on the design that the last one left."""
        return None

    def review(self, situation: Situation, pilots: Pilots) -> Design | None:
        """After each round, for what needs no funds or what a right answer needs. As a rule it is quick."""
        return None

    def funds(self, situation: Situation) -> float:
        """After each round: what it may spend on a `search`, as a rule `situation.funds`; or 0 for none."""
        return 0.0

    def search(self, situation: Situation, pilots: Pilots) -> Design | None:
        """For a design that would end sooner. If the funds run out, it is asked again once they grow."""
        return None

    def rescue(self, run: Run, error: Exception, pilots: Pilots) -> Design | None:
        """After an error in sampling. It may raise a clearer one instead."""
        return None
