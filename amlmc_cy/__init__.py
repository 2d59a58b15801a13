"""Nested multilevel Monte Carlo on vectorised, threaded kernels.

These names are the whole public interface; every module below is internal.
"""

from .alerts import ConvergenceWarning
from .approximations.chi_square import NoncentralChi2
from .approximations.normal import Dyadic, Exact, FewPoint, Polynomial, Quantised
from .approximations.poisson import Poisson
from .kernels.threads import build_info
from .precisions import Fixed, Float
from .problems.custom import Custom
from .problems.models.named import CIR, GBM, Heston, OrnsteinUhlenbeck
from .problems.models.networks import ReactionNetwork
from .problems.models.sde import SDE, Jumps
from .problems.payoffs.barriers import Barrier, ExitTime
from .problems.payoffs.named import Asian, Call, Digital, Lookback, PathPayoff, Put, Terminal
from .problems.problem import Problem
from .problems.sensitivities import Derivative
from .problems.statistics.named import FunctionOfMeans, Quantile, Shortfall, Variance
from .reports.records import Level, Term
from .runs.estimation import estimate
from .runs.paths import paths
from .runs.result import Result, load
from .runs.surveying import Survey, survey
from .runs.terms import payoffs, sample
from .tracing.symbols import Parameter, Random
from .tracing.tables import Table

__version__ = "0.1.0"

__all__ = [
    "CIR", "GBM", "SDE", "Asian", "Barrier", "Call", "ConvergenceWarning", "Custom", "Derivative", "Digital",
    "Dyadic", "Exact", "ExitTime", "FewPoint", "Fixed", "Float", "FunctionOfMeans", "Heston", "Jumps",
    "Level", "Lookback", "NoncentralChi2", "OrnsteinUhlenbeck", "Parameter", "PathPayoff", "Poisson",
    "Polynomial", "Problem", "Put", "Quantile", "Quantised", "Random", "ReactionNetwork", "Result",
    "Shortfall", "Survey", "Table", "Term", "Terminal", "Variance", "build_info", "estimate", "load", "paths",
    "payoffs", "sample", "survey",
]  # fmt: skip
