"""statsforecast's smooths. Calling its models directly spares it the data frames, but uses one core."""

import numpy as np
from measure import repeated


def with_statsforecast(values):
    """For Croston, SBA and TSB, the times of the runs and the rates."""
    from statsforecast.models import TSB, CrostonClassic, CrostonSBA

    return {
        name: repeated(lambda model=model: np.array([model.forecast(row, 1)["mean"][0] for row in values]))
        for name, model in {"croston": CrostonClassic(), "sba": CrostonSBA(), "tsb": TSB(0.1, 0.1)}.items()
    }


def optimised_smoothing(values):
    from statsforecast.models import SimpleExponentialSmoothingOptimized

    model = SimpleExponentialSmoothingOptimized()
    return repeated(lambda: np.array([model.forecast(row, 1, fitted=True)["fitted"] for row in values]))
