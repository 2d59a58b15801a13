"""How a stated problem is sampled: a scheme, a grid, and transforms that leave its answer as it is."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeVar

from ..alerts import Doubt
from ..mlmc.findings import NO_FINDINGS, Findings
from ..problems.traced import TracedProblem

GRID = "scheme", "refine", "base_steps", "dates", "firings"  # the fields of a problem that a run may choose

Kind = TypeVar("Kind", bound="Transform")


class Transform:
    """A change of the sampled payoffs or of their measure. A subclass is a frozen dataclass."""

    place: ClassVar[int]  # transforms apply in this order
    # What it was fitted on, and so what spoils it: fields in `GRID`, and the names of other transforms.
    fitted_on: ClassVar[frozenset[str]] = frozenset()

    def applied(self, problem: TracedProblem) -> TracedProblem:
        raise NotImplementedError


@dataclass(frozen=True)
class Design:
    paths: TracedProblem | None = None  # on its scheme and grid, before any transform; None if it is `Custom`
    transforms: tuple[Transform, ...] = ()
    barred: tuple[str, ...] = ()  # "fast" or "single": paths have failed in a `Precision` with that attribute
    # The rest is what is known of the design. A change to it keeps the samples.
    doubts: tuple[Doubt, ...] = ()  # of the grid; they go with every result
    faults: tuple[str, ...] = ()  # why the present goal cannot be met
    findings: Findings = NO_FINDINGS
    tolerances: tuple[float, ...] = ()  # the error that the user's statistics allow in each sampled output

    @cached_property
    def problem(self) -> TracedProblem:
        """As it is sampled."""
        return self.without()

    def without(self, *kinds: type[Transform]) -> TracedProblem:
        """The problem under all its other transforms."""
        problem = self.paths
        assert problem is not None
        for transform in self.transforms:
            problem = problem if isinstance(transform, kinds) else transform.applied(problem)
        return problem

    def transform(self, kind: type[Kind]) -> Kind | None:
        return next((transform for transform in self.transforms if isinstance(transform, kind)), None)

    def shares_samples(self, other: "Design") -> bool:
        return (self.paths, self.transforms, self.barred) == (other.paths, other.transforms, other.barred)

    def knowing(self, **changes: Any) -> "Design":
        """With other `doubts`, `faults` or `tolerances`, or other fields of `findings`."""
        own = {name: changes.pop(name) for name in ("doubts", "faults", "tolerances") if name in changes}
        design = replace(self, findings=self.findings._replace(**changes), **own)
        if "problem" in vars(self):
            vars(design)["problem"] = self.problem
        return design

    def on_grid_of(self, problem: TracedProblem) -> "Design":
        """With the scheme and the grid of this problem."""
        assert self.paths is not None
        changes = {name: new for name in GRID if (new := getattr(problem, name)) != getattr(self.paths, name)}
        if not changes:
            return self
        paths = replace(self.paths, **changes) if self.transforms else problem
        return self._changed(paths, self.transforms, set(changes), levels=0)

    def transformed(self, transform: Transform) -> "Design":
        """With this transform, in place of any other of its kind."""
        kind = type(transform)
        transforms = [transform, *(other for other in self.transforms if not isinstance(other, kind))]
        transforms.sort(key=lambda each: each.place)
        return self._changed(self.paths, tuple(transforms), {kind.__name__}, self.findings.levels)

    def _changed(
        self, paths: TracedProblem | None, transforms: tuple[Transform, ...], what: set[str], levels: int
    ) -> "Design":
        """Without the transforms that the change spoils. Of the findings, the probes' outlast a new grid."""
        kept = tuple(transform for transform in transforms if transform.fitted_on.isdisjoint(what))
        is_alike = what <= set(GRID) and kept == transforms
        if "scheme" in what and self.problem.tilt:  # another scheme may make other use of the shifted Normals
            is_alike = False
        unseen = self.findings.unseen if is_alike else None
        findings = Findings(levels, self.findings.stable_steps, unseen=unseen)
        return Design(paths, kept, self.barred, self.doubts, (), findings, self.tolerances)
