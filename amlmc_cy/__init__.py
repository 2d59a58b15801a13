"""Nested multilevel Monte Carlo on vectorised, threaded kernels.

These names are the whole public interface; every module below is internal.
"""

from .approximations.chi_square import NoncentralChi2
from .approximations.normal import Dyadic, Exact, FewPoint, Polynomial, Quantised
from .approximations.poisson import Poisson
from .kernels.threads import build_info
from .problems.custom import Custom
from .problems.models import CIR, GBM, SDE, Heston, OrnsteinUhlenbeck
from .problems.networks import ReactionNetwork
from .problems.payoffs import Asian, Barrier, Call, Digital, Lookback, PathPayoff, Put, Terminal
from .problems.problem import Problem
from .reports.records import Level, Term
from .runs.estimation import estimate
from .runs.result import ConvergenceWarning, Result, load
from .runs.surveying import Survey, survey
from .runs.terms import payoffs, sample

__version__ = "0.1.0"

__all__ = [
    "CIR", "GBM", "SDE", "Asian", "Barrier", "Call", "ConvergenceWarning", "Custom", "Digital", "Dyadic",
    "Exact", "FewPoint", "Heston", "Level", "Lookback", "NoncentralChi2", "OrnsteinUhlenbeck", "PathPayoff",
    "Poisson", "Polynomial", "Problem", "Put", "Quantised", "ReactionNetwork", "Result", "Survey", "Term",
    "Terminal", "build_info", "estimate", "load", "payoffs", "sample", "survey",
]  # fmt: skip
