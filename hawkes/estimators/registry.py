"""The estimators by their names on the command line, and the one that suits a size of problem."""

from importlib import import_module
from inspect import signature
from typing import Any

from hawkes.data.events import Events, record_of
from hawkes.errors import HawkesError

#: Each name's module under `hawkes` and class, imported only once it is used.
METHODS = {
    "likelihood": ("estimators.full_rank.maximum_likelihood", "MaximumLikelihood"),
    "least-squares": ("estimators.full_rank.least_squares", "LeastSquares"),
    "adm4": ("estimators.full_rank.adm4", "ADM4"),
    "low-rank-em": ("estimators.low_rank.em", "LowRankEM"),
    "low-rank-sgd": ("estimators.low_rank.sgd", "LowRankSGD"),
    "low-rank-moments": ("estimators.moments.low_rank", "LowRankMoments"),
    "nphc": ("estimators.moments.nphc", "NPHC"),
    "fastpoint": ("neural.fastpoint.estimator", "FastPoint"),
}
_SHORT_NAMES = {"ml": "likelihood", "mle": "likelihood", "ls": "least-squares", "lowrank": "low-rank-em"}

# A full fit costs streams × events a pass, and streams² in memory. Up to the first size it is always used.
_FEW_STREAMS, _MOST_STREAMS, _MOST_WORK = 100, 2_000, 500_000_000


def method_for(events: Events) -> str:
    """The full likelihood where it is affordable, and otherwise low rank plus a diagonal."""
    record = record_of(events)
    d = record.n_streams
    is_affordable = d <= _FEW_STREAMS or (d <= _MOST_STREAMS and d * record.n_events <= _MOST_WORK)
    return "likelihood" if is_affordable else "low-rank-em"


def default_estimator(events: Events, **settings: Any) -> Any:
    """The estimator that `hawkes fit` would pick for these events, not yet fitted."""
    return estimator_class(method_for(events))(**settings)


def method_named(name: str) -> str:
    """The key in `METHODS` for a name or a class's name, whatever its case and dashes."""
    known = {_plain(spelling): key for key, (_, title) in METHODS.items() for spelling in (key, title)}
    key = {**_SHORT_NAMES, **known}.get(_plain(name))
    if key is None:
        raise HawkesError(f"There is no method {name!r}. Choose auto, {', '.join(METHODS)}.")
    return key


def estimator_class(method: str) -> Any:
    module, title = METHODS[method]
    return getattr(import_module(f"hawkes.{module}"), title)


def settings_of(method: str) -> set[str]:
    return set(signature(estimator_class(method)).parameters)


def _plain(name: str) -> str:
    return name.lower().replace("-", "").replace("_", "")
