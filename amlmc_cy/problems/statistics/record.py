"""What a problem asks of its payoffs, where that is more than their means. It is plain data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from ... import checks
from ...graph import validity
from ...graph.straight_line import Function
from ..payoffs.functionals import Functional

Kind = Literal["mean", "variance", "quantile", "shortfall", "function"]

MOST_QUANTILES = 256  # in a problem, shortfalls included; each takes up to some thirty outputs of its own


@dataclass(frozen=True)
class Statistic:
    """One entry of a problem's list. The entries take the problem's payoffs in order."""

    kind: Kind
    payoffs: int = 1  # how many it takes
    probabilities: tuple[float, ...] = ()  # the q of a quantile or a shortfall
    function: Function | None = None  # of the means of all its payoffs' outputs


def count_results(statistics: Sequence[Statistic], payoffs: Sequence[Functional]) -> int:
    """The numbers that the statistics give. It raises an error unless they fit the payoffs."""
    results, quantiles, first = 0, 0, 0
    for statistic in statistics:
        function, probabilities = statistic.function, statistic.probabilities
        most = len(payoffs) - first if function else min(len(payoffs) - first, 1)
        own = payoffs[first : first + checks.integer("a statistic's payoffs", statistic.payoffs, 1, most)]
        first, outputs = first + len(own), sum(payoff.value.size for payoff in own)
        fits = (
            (function is not None) == (statistic.kind == "function")
            and bool(probabilities) == (statistic.kind in ("quantile", "shortfall"))
            and all(0 < q < 1 for q in probabilities)
            and (statistic.kind in ("mean", "function") or not own[0].by)
        )
        if not fits:
            raise ValueError(f"a statistic of the kind {statistic.kind!r} has the fields of another")
        if function is not None:
            validity.check("f", function, outputs, None, 0)
        quantiles += outputs * len(probabilities)
        results += len(function.outputs) if function else outputs * max(len(probabilities), 1)
    if statistics and first != len(payoffs):
        raise ValueError("the statistics do not take all the payoffs")
    if quantiles > MOST_QUANTILES:
        raise ValueError(
            f"payoff asks for {quantiles} quantiles and shortfalls, above the limit of {MOST_QUANTILES}; "
            "split them among several problems"
        )
    return results
