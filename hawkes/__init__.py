"""Find which event streams move together, which trigger which, and what comes next."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hawkes.errors import HawkesError, HawkesWarning

if TYPE_CHECKING:
    from hawkes.data.events import Events
    from hawkes.estimators.clustering.estimator import StreamClustering
    from hawkes.estimators.full_rank.adm4 import ADM4
    from hawkes.estimators.full_rank.least_squares import LeastSquares
    from hawkes.estimators.full_rank.maximum_likelihood import MaximumLikelihood
    from hawkes.estimators.low_rank.em import LowRankEM
    from hawkes.estimators.low_rank.sgd import LowRankSGD
    from hawkes.estimators.moments.cumulants import cumulants
    from hawkes.estimators.moments.low_rank import LowRankMoments
    from hawkes.estimators.moments.nphc import NPHC
    from hawkes.io.reading import read
    from hawkes.io.writing import write
    from hawkes.loading import load
    from hawkes.models.model import HawkesModel

__version__ = "0.1.0"

__all__ = [
    "ADM4",
    "NPHC",
    "Events",
    "HawkesError",
    "HawkesModel",
    "HawkesWarning",
    "LeastSquares",
    "LowRankEM",
    "LowRankMoments",
    "LowRankSGD",
    "MaximumLikelihood",
    "StreamClustering",
    "cumulants",
    "load",
    "read",
    "write",
]

# Each name is imported on first use, so that `import hawkes` and `hawkes --help` stay quick.
_HOMES = {
    "ADM4": "estimators.full_rank.adm4",
    "Events": "data.events",
    "HawkesModel": "models.model",
    "LeastSquares": "estimators.full_rank.least_squares",
    "LowRankEM": "estimators.low_rank.em",
    "LowRankMoments": "estimators.moments.low_rank",
    "LowRankSGD": "estimators.low_rank.sgd",
    "MaximumLikelihood": "estimators.full_rank.maximum_likelihood",
    "NPHC": "estimators.moments.nphc",
    "StreamClustering": "estimators.clustering.estimator",
    "cumulants": "estimators.moments.cumulants",
    "load": "loading",
    "read": "io.reading",
    "write": "io.writing",
}
_SUBPACKAGES = ("analysis", "datasets", "neural", "report", "univariate")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"hawkes.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"hawkes.{name}")
    raise AttributeError(f"module 'hawkes' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
