"""Neural point processes: FastPoint, and the baselines that it is measured against.

Training needs the extra `[neural]`. A fitted FastPoint scores and simulates without it, and without JAX.
"""

from hawkes.neural.fastpoint.estimator import FastPoint
from hawkes.neural.fastpoint.local import DiagonalHawkes
from hawkes.neural.fastpoint.model import FastPointModel
from hawkes.neural.fastpoint.smc import Particles
from hawkes.neural.rmtpp.estimator import RMTPP
from hawkes.neural.rmtpp.model import RMTPPModel

__all__ = ["RMTPP", "DiagonalHawkes", "FastPoint", "FastPointModel", "Particles", "RMTPPModel"]
