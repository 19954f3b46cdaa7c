"""What estimators have in common."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from sklearn.base import BaseEstimator, clone

from hawkes.data.events import Events, record_of
from hawkes.data.record import Record
from hawkes.errors import warn
from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.safeguards import MOST_OFFSPRING, held_stable, warn_of_coarse_clock
from hawkes.models.model import HawkesModel, model_of
from hawkes.models.parameters import Parameters
from hawkes.parallel.dask import running_on
from hawkes.setting_checks import is_auto, require_fitted


class EstimatorWithClient(BaseEstimator):
    """A clone shares the `client`. A pickle or a deep copy leaves it behind, and runs on threads."""

    def __sklearn_clone__(self) -> Self:
        settings = self.get_params(deep=False).items()
        return type(self)(
            **{name: value if name == "client" else clone(value, safe=False) for name, value in settings}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: None if name == "client" else value for name, value in super().__getstate__().items()}


if TYPE_CHECKING:
    from hawkes.estimators.baseline.observation import Observation


class ModelEstimator(EstimatorWithClient):
    """A subclass keeps its settings in `__init__`, `client` among them, and implements `_fit`."""

    client: Any
    model_: HawkesModel
    result_: FitResult

    def fit(self, events: Events, y: None = None) -> Self:
        """Fit to the events, and set `model_` and `result_`."""
        record = record_of(events)
        record.require_spread()
        with running_on(self.client):
            observation, parameters, result = self._fit(record)
            # With the decay given, a fit is the plain optimum, stable or not.
            if is_auto(getattr(self, "decay", None)) and parameters.family_sizes is None:
                parameters, result = _stabilised(parameters, result, observation.record)
            return self._finish(observation, parameters, result)

    def score(self, events: Events, y: None = None) -> float:
        """The log-likelihood of the events under the fitted model."""
        require_fitted(self, "model_")
        with running_on(self.client):
            return self.model_.score(events)

    def _fit(self, record: Record) -> tuple["Observation", Parameters, FitResult]:
        raise NotImplementedError

    def _finish(self, observation: "Observation", parameters: Parameters, result: FitResult) -> Self:
        learned = result.chosen.get("decay")
        if learned is not None and len(parameters.weights) > 1:
            parameters = parameters.fastest_first()
            decays = parameters.timed_basis.decays
            ordered = replace(
                learned, value=decays.tolist() if isinstance(learned.value, list) else decays.copy()
            )
            result = replace(result, chosen={**result.chosen, "decay": ordered})
        self.model_ = model_of(observation.complete(parameters))
        self.result_ = replace(result, chosen={**observation.chosen, **result.chosen})
        if not result.converged:
            warn(f"{type(self).__name__} did not converge: {result.reason}.")
        if self.model_.branching_ratio >= 1:
            warn(
                f"The fitted model is unstable: its branching ratio is {self.model_.branching_ratio:.3g}. "
                "A trend or a change of regime in the data is the usual cause."
            )
        if observation.measure is not None:
            warn_of_coarse_clock(observation.record, observation.measure, parameters)
        return self


def _stabilised(parameters: Parameters, result: FitResult, record: Record) -> tuple[Parameters, FitResult]:
    stable = held_stable(parameters, record.counts)
    if stable is None:
        return parameters, result
    reason = f"the best fit is unstable, with a branching ratio of {parameters.branching_ratio:.4g}"
    warn(
        f"The offspring of each stream were held to {MOST_OFFSPRING:.0%} of its events, since {reason}. "
        "Give the decay to get that fit."
    )
    return stable, replace(result, chosen={**result.chosen, "most offspring": Choice(MOST_OFFSPRING, reason)})
