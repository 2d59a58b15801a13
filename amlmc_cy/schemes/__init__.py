"""The numerical schemes, one class in one file each, and the paths that they step."""

from ..problems.scheme import register
from .exact.cir import ExactCIR
from .exact.gbm import ExactGBM
from .exact.heston import ExactVariance
from .exact.heston_bridge import BridgedExactVariance
from .exact.ornstein_uhlenbeck import ExactOrnsteinUhlenbeck
from .exact.square_roots import ChiSquare
from .exact.time_changed import TimeChanged
from .networks.exact import ExactPaths
from .networks.leaps import Leaps
from .networks.unbiased_leaps import UnbiasedLeaps
from .sde.antithetic import AntitheticMilstein
from .sde.euler import Euler
from .sde.log_milstein import LogMilstein
from .sde.milstein import Milstein
from .sde.ralston import Ralston
from .sde.splitting import Splitting
from .sde.tamed import Tamed
from .sde.trapezoidal import Trapezoidal

register(Euler)
register(Leaps)
register(Milstein)
register(ExactGBM)
register(ExactOrnsteinUhlenbeck)
register(ExactCIR)
register(ExactVariance)
register(BridgedExactVariance)
register(LogMilstein)
register(AntitheticMilstein)
register(Splitting)
register(Ralston)
register(Trapezoidal)
register(Tamed)
register(ChiSquare)
register(TimeChanged)
register(ExactPaths)
register(UnbiasedLeaps)
