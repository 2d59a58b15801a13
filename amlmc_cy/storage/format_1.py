"""The run in a file of format 1, in the layout of format 3."""

from typing import Any

import msgspec
import numpy as np

from .. import checks
from ..graph import validity
from ..graph.functions import where
from ..graph.nodes import Graph
from ..graph.operations.cells import Array
from ..graph.straight_line import Function
from ..problems.models.dynamics import Diffusion, Dynamics, Network, sparse_rows
from ..problems.models.named import CIR
from ..problems.payoffs.functionals import Functional
from ..problems.payoffs.readings import Extreme, Integral, Reading, Survival
from ..problems.traced import TracedProblem
from ..tracing.symbols import as_function
from . import problems, schema
from .fingerprints import Fingerprint, Probe


def _function(name: str, data: Any, inputs: int) -> Function:
    function: Function = schema.Reader()(schema.checked(data, problems.Function))
    validity.check(name, function, inputs, None, 0)
    return function


def _dynamics(old: dict[str, Any]) -> tuple[Dynamics, str]:
    """With its scheme, which format 1 folded into the model."""
    decode, kind = (
        schema.checked,
        checks.one_of("the model", old["type"], ("Diffusion", "SquareRoot", "Network")),
    )
    x0 = decode(old["x0"], problems.Numbers)
    if kind == "SquareRoot":
        (start,) = x0
        return CIR(start, old["kappa"], old["theta"], old["sigma"]).definition.dynamics, "exact"
    if kind == "Network":
        rates = _function("propensities", old["propensities"], 1 + len(x0))
        return Network(x0, sparse_rows(decode(old["changes"], problems.Matrix)), rates), "euler"
    graph, entries = Graph(), decode(old["entries"], tuple[tuple[int, ...], ...])
    values = _function("the coefficients", old["coefficients"], 1 + len(x0))(graph, graph.inputs(1 + len(x0)))
    # Entries of three indices were Milstein's terms.
    noise = {place: b for place, b in zip(entries, values[len(x0) :], strict=True) if len(place) != 3}
    sde = Diffusion(
        x0,
        decode(old["floored"], tuple[bool, ...]),
        decode(old["noises"], int),
        decode(old["correlation"], problems.Matrix | None),
        tuple(noise),
        Function.of([*values[: len(x0)], *noise.values()]),
    )
    return sde, "euler" if len(noise) == len(entries) else "milstein"


def _payoff(old: dict[str, Any], x0: tuple[float, ...]) -> Functional:
    """Its value took the final state, the minima, the maxima, and then the integrals."""
    graph, d = Graph(), len(x0)
    integrands = _function("the integrands", old["integrands"], 1 + d)(graph, graph.inputs(1 + d))
    readings: list[Reading] = [Extreme(i, side) for side in (-1, 1) for i in range(d)]
    readings += [Integral(Function.of([node])) for node in integrands]
    *inputs, alive = graph.inputs(d + len(readings) + 1)
    (value,) = _function("a payoff", old["value"], len(inputs))(graph, inputs)
    lower, upper = (
        None if old[name] is None else checks.real(name, old[name]) for name in ("lower", "upper")
    )
    if (lower is not None and x0[0] <= lower) or (upper is not None and x0[0] >= upper):
        value = graph.lift(0.0)
    elif lower is not None or upper is not None:
        readings.append(
            Survival(
                None if lower is None else as_function(lower), None if upper is None else as_function(upper)
            )
        )
        value = where(alive, value * alive, 0)
    return Functional(Function.of([value]), tuple(readings)).pruned(d)


def _problem(old: dict[str, Any]) -> TracedProblem | Fingerprint:
    if old["type"] == "Custom":
        paid = [np.array(probe, float) for probe in old["probes"]]
        probes = tuple(Probe(len(values), Array.of(values)) for values in paid)
        return Fingerprint(paid[0].shape[1:], tuple(old["draws"]), probes, narrow=True)
    dynamics, scheme = _dynamics(old["dynamics"])
    payoffs = tuple(_payoff(payoff, dynamics.x0) for payoff in old["payoffs"])
    shape = (len(payoffs),) if old["listed"] else ()
    return TracedProblem(
        dynamics, payoffs, shape, old["T"], old["discount_rate"], old["refine"], old["base_steps"], scheme
    )


def migrated(run: dict[str, Any], result: dict[str, Any]) -> dict[str, Any]:
    write = schema.Writer()
    problem = msgspec.to_builtins(write(_problem(run["problem"])))
    uniforms = checks.one_of("uniforms", run["uniforms"], ("independent", "pairwise"))
    return {name: run[name] for name in ("seed", "build", "tolerance", "levels")} | {
        "problem": problem,
        "stated": [],
        "tuning": None,
        "candidates": [candidate | {"uniforms": uniforms} for candidate in run["candidates"]],
        "goal": {"eps": result["eps"], "max_level": run["max_level"]},
        "prices": None,
        "heavy": run.get("heavy", []),
        "arrays": write.arrays,
    }
