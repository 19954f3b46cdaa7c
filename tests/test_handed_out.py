"""Writing into a value that a public object hands out is refused, or changes nothing else.

The fields of a result record are the caller's own data, so they may change that record and no more.
"""

import inspect
import pickle
import warnings
from contextlib import suppress
from functools import cached_property

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import hawkes
from hawkes import HawkesModel, analysis, datasets
from hawkes.univariate import cox, demand, forecast, nhpp
from tests.neural.samples import HISTORY, small_model

#: Methods that need arguments. Those that need none are all called.
ARGUMENTS = {"quantile": (0.5,), "total_quantile": (0.5,), "forecast": (2,), "cumulative": (1.0,)}


def is_ours(value):
    return type(value).__module__.startswith("hawkes.") and not isinstance(value, BaseException)


def members(owner):
    """A function for each public attribute, and for each method that can be called."""
    for name in dir(owner):
        method = getattr(type(owner), name, None)
        if name.startswith(("_", "get_", "set_")):
            continue
        if not inspect.isfunction(method):
            if not callable(method):
                yield name, lambda name=name: getattr(owner, name)
            continue
        arguments = ARGUMENTS.get(name, ())
        with suppress(TypeError):
            inspect.signature(method).bind(owner, *arguments)
            yield name, lambda name=name, arguments=arguments: getattr(owner, name)(*arguments)


def picture(value):
    """A value's content, in a form that can be compared."""
    if sparse.issparse(value):
        return picture(value.toarray())
    if isinstance(value, pd.DataFrame | pd.Series):
        return picture([value.to_numpy(), value.index.to_numpy()])
    if isinstance(value, np.ndarray):
        return repr(value.tolist()) if value.dtype == object else value.tobytes()
    if isinstance(value, list | tuple | dict):
        return [picture(part) for part in (value.items() if isinstance(value, dict) else value)]
    if is_ours(value):
        fields = getattr(value, "__dataclass_fields__", ("names", "mean", "point"))
        return [picture(getattr(value, name, None)) for name in fields if not name.startswith("_")]
    return repr(value) if np.isscalar(value) else None


def scribble(value):
    """Change whatever can be changed in place."""
    if sparse.issparse(value):
        scribble(value.data)
    elif isinstance(value, pd.DataFrame | pd.Series):
        with suppress(ValueError, TypeError):
            value.iloc[:] = value.iloc[::-1].copy().to_numpy()
    elif isinstance(value, np.ndarray):
        with suppress(ValueError, TypeError):
            value[...] = ~value if value.dtype == bool else value + np.ones((), np.int8)
    elif isinstance(value, list | tuple | dict):
        for part in value.values() if isinstance(value, dict) else value:
            scribble(part)
        if not isinstance(value, tuple):
            value.clear()
    elif is_ours(value):
        for name in getattr(value, "__dataclass_fields__", ()):
            if not name.startswith("_"):
                scribble(getattr(value, name))


def outcome(read):
    try:
        return picture(read())
    except Exception as error:
        return repr(error)


def may_change(owner, name, other):
    """Whether overwriting the member `name` may change the member `other` of the same owner."""
    is_stored = name in vars(owner) and not hasattr(type(owner), name)
    return name in getattr(owner, "__dataclass_fields__", ()) or (is_stored and name == other)


def leaks(owners):
    """Which members of these related objects change when what another returned is overwritten."""
    reads = {(label, name): read for label, owner in owners.items() for name, read in members(owner)}
    seen, found = {name: outcome(read) for name, read in reads.items()}, {}
    for (label, name), read in reads.items():
        try:
            value = read()
        except Exception:  # a method that needs more, or a record whose own fields were overwritten
            continue
        before = picture(value)
        scribble(value)
        if picture(value) != before:
            was, seen = seen, {other: outcome(again) for other, again in reads.items()}
            for other in reads:
                is_own = other[0] == label and may_change(owners[label], name, other[1])
                if seen[other] != was[other] and not is_own:
                    found.setdefault((label, name), []).append(other)
    return found


def seasonal_events():
    times = np.sort(np.random.default_rng(0).beta(2, 2, (20, 60)) + np.arange(20)[:, None]).ravel()
    return hawkes.Events(times, np.arange(len(times)) % 2, weights=np.ones(len(times)))


def of_events():
    events = seasonal_events()
    return {"events": events, "part": events.between(3, 9), "merged": events.merge_ties()}


def of_models():
    weights = np.array([[0.2, 0.1], [0.0, 0.3]])
    dense = HawkesModel([1, 2], [weights, weights / 2], [[1, 2], [3, 4]])
    ahead = dense.forecast(dense.simulate(5), [1, 2], n_paths=20)
    return {
        "dense": dense,
        "sparse": HawkesModel(1, sparse.csr_array(weights), [1, 2]),
        "low_rank": HawkesModel.low_rank(1, weights, weights, 1, 0.1),
        "forecast": ahead,
        "next_event": ahead.next_event,
    }


def of_a_fit():
    events = seasonal_events()
    fit = hawkes.MaximumLikelihood(50.0, baseline="1").fit(events)
    return {"events": events, "fit": fit, "model": fit.model_}


def of_pickles():
    return pickle.loads(pickle.dumps(of_a_fit()))


def of_analyses():
    model = HawkesModel(1, [[0.2, 0.1], [0.0, 0.3]], 2)
    events = model.simulate(200)
    return {
        "model": model,
        "events": events,
        "attribution": analysis.attribute(model, events),
        "residuals": analysis.residuals(model, events),
        "check": analysis.check(events, model),
        "shapes": analysis.kernel_shapes(events, 2.0, "constant"),
        "cumulants": hawkes.cumulants(events, 2.0),
    }


def of_a_clustering():
    planted = datasets.planted_groups(6, 2, 5000)
    return {"planted": planted, "clustering": hawkes.StreamClustering(2, 2.0).fit(planted.events)}


def of_fastpoint():
    model = small_model()
    return {
        "model": model,
        "local": model.local,
        "forecast": model.forecast(HISTORY, [1, 2], n_paths=20),
        "particles": model.particles(1, n_particles=20),
    }


def of_arrivals():
    fit = nhpp.ArrivalRate(period=1.0).fit(seasonal_events().times)
    return {"fit": fit, "rate": fit.rate_, "verdict": fit.test()}


def of_demand():
    counts = np.random.default_rng(0).poisson(0.7, (2, 40))
    renewal, process = demand.RenewalProcess().fit(counts), cox.CoxProcess().fit(counts[0] + 3)
    plan = demand.plan(pd.DataFrame(counts.T, columns=["a", "b"]), 2, method="croston")
    return {
        "renewal": renewal,
        "forecast": renewal.forecast(2, n_paths=20),
        "cox": process,
        "lead_time": process.lead_time_demand(2, n_paths=100),
        "plan": plan,
    }


def of_series():
    series = np.random.default_rng(0).poisson(9, 40) + 1.0
    made = [forecast.Naive(), forecast.SeasonalNaive(period=4), forecast.AR(order=1)]
    made += [forecast.MovingAverage(), forecast.BoxCox(forecast.Drift())]
    return {type(each).__name__: each.fit(series) for each in made} | {
        "prediction": made[0].forecast(2),
        "backtest": forecast.rolling_origin(forecast.Naive(), series),
    }


@pytest.mark.parametrize("build", [build for name, build in list(globals().items()) if name[:3] == "of_"])
def test_no_value_is_a_way_into_its_owner(build):
    with warnings.catch_warnings(action="ignore"):
        assert leaks(build()) == {}


def test_a_cached_list_is_found():
    class Leaky:
        names = cached_property(lambda self: ["a", "b"])

    assert leaks({"leaky": Leaky()}) == {("leaky", "names"): [("leaky", "names")]}
