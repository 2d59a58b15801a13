"""Going on from a saved run: whether it is the same run, and whether its samples can be kept."""

from dataclasses import replace

import numpy as np

from ..alerts import warn
from ..approximations.normal import Approximation, Exact
from ..candidates import Candidate
from ..control.pilots import Pilots
from ..control.run import Run
from ..floats import SMALL, TINY
from ..kernels import dispatch
from ..precisions import FIXED16, FLOAT32_FAST, AnyPrecision
from ..problems.traced import TracedProblem
from ..reports.records import Report
from ..sampling.sources import CustomSource
from ..storage.checkpoints import Checkpoint
from ..storage.fingerprints import Fingerprint

_WORTH_A_COPY = 10.0  # seconds of work; a checkpoint with more is copied before a fresh run overwrites it

_COMPARED_PATHS = 4096  # on which two traces must pay alike; and the most steps of each


def _have_same_payoffs(old: TracedProblem, new: TracedProblem) -> bool:
    """Whether two problems have the same payoffs on the same paths.

    A file of an older format holds a graph from another tracer, so equal problems need not have equal graphs.
    """
    if (old.shape, old.T, old.dynamics.x0, old.refine) != (new.shape, new.T, new.dynamics.x0, new.refine):
        return False
    steps = min(max(old.base_steps, new.base_steps) * new.refine, _COMPARED_PATHS)
    pilots = Pilots()
    jobs = (pilots.job(replace(problem, base_steps=steps)) for problem in (old, new))
    first, second = (np.nan_to_num(pilots.paths(job, _COMPARED_PATHS).values, nan=-1) for job in jobs)
    sizes = np.abs(first) + np.abs(second) + TINY
    return bool((np.abs(first - second) / sizes).mean(axis=1).max() < SMALL)


def _same_problem(saved: Run, run: Run) -> bool:
    old, new = saved.problem, run.problem
    if not isinstance(old, TracedProblem) or not isinstance(new, TracedProblem):
        return isinstance(old, Fingerprint) and isinstance(new, CustomSource) and old.fits(new)
    ran = saved.design.paths or old
    if any(getattr(ran, name) != getattr(new, name) for name in run.stated):
        return False
    return old == replace(new, base_steps=old.base_steps) or (
        (saved.migrated or run.migrated) and _have_same_payoffs(old, new)
    )


def _same_candidates(saved: Run, run: Run) -> bool:
    """Whether the saved run was offered the same candidates.

    It may lack "float32-fast" or "fixed16", if its release had neither. One from format 1 may also lack Sobol
    points, which were not among the defaults of that format.
    """
    lacking = set(run.candidates).difference(saved.candidates)
    is_new = all(c.precision in (FLOAT32_FAST, FIXED16) or (saved.migrated and c.sobol) for c in lacking)
    return is_new and set(saved.candidates) <= set(run.candidates)


def _apart_from_uniforms(run: Run) -> set[tuple[Approximation, AnyPrecision]]:
    return {
        (c.approximation, c.precision) for c in run.candidates if c.precision not in (FLOAT32_FAST, FIXED16)
    }


def _has_todays_normals(candidate: Candidate, revision: int) -> bool:
    """Whether the kernels of that revision gave this candidate the same Normals as today's, bit for bit."""
    if revision == 3:
        return True
    if candidate.precision.single:
        return not isinstance(candidate.approximation, Exact)
    return revision == 2 or candidate.approximation.sees_16_bits or not candidate.nested


def _brought_up_to_date(saved: Run) -> Run:
    """A saved `Custom` run of an older kernel revision, marked as today's if its Normals are unchanged.

    Such a problem takes only Normals from the kernels, so its samples then stay valid.
    """
    revision = saved.build.revision
    if revision not in (1, 2, 3) or not isinstance(saved.problem, Fingerprint):
        return saved
    if all(_has_todays_normals(level.candidate, revision) for level in saved.state.levels):
        return replace(saved, build=saved.build._replace(revision=dispatch.REVISION))
    return saved


def why_afresh(run: Run, on_a_cluster: bool) -> str:
    """What rules out adding to a run's samples, or nothing."""
    here = dispatch.current()
    if run.edited:
        return "its file was changed after it was written"
    if isinstance(run.problem, Fingerprint) and run.problem.ambiguous:
        return "its file knows the problem only by a few samples that all paid the same, as others would"
    if run.build.revision != here.revision or not (on_a_cluster or dispatch.can_run(run.build)):
        return f"its samples came from {run.build}, and cannot be mixed with those of {here}"
    return ""


def stands(report: Report, run: Run, on_a_cluster: bool) -> bool:
    """Whether a result meets the run's goal as it is, although its samples cannot be added to."""
    if run.edited or not report.converged or not why_afresh(run, on_a_cluster):
        return False
    errors = np.ravel(np.hypot(report.std_error, report.bias))
    return bool((errors <= run.goal.tolerances(np.ravel(report.value))).all())


def continued(run: Run, on_a_cluster: bool) -> Run:
    """The run itself, or with a warning the same run without its samples."""
    if reason := why_afresh(run, on_a_cluster):
        warn(f"This run starts afresh: {reason}.", UserWarning)
        return run.afresh()
    return run


def resumed(
    checkpoint: Checkpoint, run: Run, any_seed: bool, on_a_cluster: bool
) -> tuple[Report | None, Run]:
    """The saved run, if there is one that is further on; with its report, if that `stands`.

    A file of any other run is refused.
    """
    if (found := checkpoint.read()) is None:
        return None, run
    report, saved = found
    uniforms = [sorted({candidate.uniforms for candidate in r.candidates}) for r in (saved, run)]
    same_candidates = _same_candidates(saved, run)
    differences = {
        "problem": not _same_problem(saved, run),
        f"seed ({saved.seed})": not any_seed and saved.seed != run.seed,
        f"uniforms ({', '.join(map(repr, uniforms[0]))})": not same_candidates
        and _apart_from_uniforms(saved) == _apart_from_uniforms(run),
        f"approximation or precision ({', '.join(map(str, saved.candidates))})": not same_candidates,
    }
    for what, differs in differences.items():
        if differs:
            raise ValueError(
                f"checkpoint {checkpoint.name!r} is from a run with a different {what}, "
                "and was left as it is; "
                "pass the same arguments, or name another file"
            )
    saved = _brought_up_to_date(saved)
    if stands(report, replace(saved, goal=run.goal), on_a_cluster):
        return report, replace(saved, typed=run.typed)
    if reason := why_afresh(saved, on_a_cluster):
        kept = (
            f" The old file is kept as {checkpoint.keep_copy()!r}." if saved.seconds > _WORTH_A_COPY else ""
        )
        if not run.samples:
            warn(f"The run in checkpoint {checkpoint.name!r} starts afresh: {reason}.{kept}", UserWarning)
        return None, replace(run, seed=saved.seed)
    if saved.progress < run.progress:
        return None, run
    problem = run.problem if isinstance(run.problem, CustomSource) else saved.problem
    goal = replace(run.goal, free=run.goal.free and saved.goal.free)
    return None, replace(saved, problem=problem, typed=run.typed).aimed(goal)
