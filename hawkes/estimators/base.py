"""What estimators have in common."""

from dataclasses import replace
from inspect import signature
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hawkes.data.bins import Bins, refuse_counts
from hawkes.data.events import Events, as_events, bins_of, record_of
from hawkes.data.record import Record
from hawkes.data.sequences import as_observed, end_to_end, opens_with_events
from hawkes.data.splits import sample_of
from hawkes.data.windows import intersect, union
from hawkes.errors import HawkesError, warn
from hawkes.estimators import registry
from hawkes.estimators.baseline.by_sequence import warn_of_lost_silence
from hawkes.estimators.cascades.fitting import warn_if_unfinished
from hawkes.estimators.effects.fitting import fit_with_effects, warn_if_weights_hurt, warn_of_unused
from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.safeguards import (
    regularisation_of,
    stabilised,
    warn_of_coarse_clock,
    with_other_reading,
)
from hawkes.models.model import HawkesModel, model_of
from hawkes.models.parameters import Parameters
from hawkes.parallel.dask import running_on
from hawkes.parallel.threads import one_blas_thread
from hawkes.progress import shows_progress
from hawkes.setting_checks import require_fitted
from hawkes.status import warn_unless_converged

if TYPE_CHECKING:
    from hawkes.estimators.baseline.observation import Observation


class _WithSettings:
    """The little of scikit-learn's base class that the commands use."""

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in sorted(signature(type(self)).parameters)}


if TYPE_CHECKING or registry.serves_scikit_learn:
    from sklearn.base import BaseEstimator
else:
    BaseEstimator = _WithSettings


class EstimatorWithClient(BaseEstimator):
    """A clone shares the `client`. A pickle or a deep copy leaves it behind, and runs on threads."""

    def __sklearn_clone__(self) -> Self:
        from sklearn.base import clone

        settings = self.get_params(deep=False).items()
        return type(self)(
            **{name: value if name == "client" else clone(value, safe=False) for name, value in settings}
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: None if name == "client" else value for name, value in super().__getstate__().items()}


class ModelEstimator(EstimatorWithClient):
    """A subclass is a dataclass of its settings, `client` among them, and implements `_fit`."""

    client: Any
    model_: HawkesModel
    result_: FitResult
    _seen: np.ndarray  # the windows of all the events so far
    #: Whether `_fit` takes any weights and a given profile, so that marks and covariates can be learned.
    _learns_effects = False

    @shows_progress("Fitting")
    def fit(self, events: Events, y: None = None) -> Self:
        """Fit to the events, and set `model_` and `result_`. A DataFrame is read by `Events.from_frame`.

        Returns:
            The estimator itself.
        """
        if (read := as_events(events)) is not events:
            self.fit(read)
            guessed = Choice("read", " ".join(read.notes) or "its columns left no doubt")
            self.result_ = replace(self.result_, chosen={"table": guessed, **self.result_.chosen})
            return self
        if (bins := bins_of(events)) is not None:
            with running_on(self.client), one_blas_thread():
                parameters, self.result_ = self._fit_counts(bins)
            self.model_ = model_of(parameters)
            return self
        record = as_observed(record_of(events))
        record.require_spread()
        with running_on(self.client), one_blas_thread():
            guards = regularisation_of(self)
            if self._learns_effects and (record.marks or record.covariates):
                observation, parameters, result = fit_with_effects(self, record)
            else:
                observation, parameters, result = self._fit(record)
                if parameters.nonlinear is None:
                    warn_of_unused(record, type(self).__name__)
            warn_if_weights_hurt(observation, parameters)
            if guards.choice is not None:
                result = replace(result, chosen={"regularisation": guards.choice, **result.chosen})
            if guards.holds_stable and parameters.cascades is None and parameters.family_sizes is None:
                parameters, result = stabilised(parameters, result, observation.record.counts)
            warn_of_lost_silence(record, parameters)
            self._seen = record.windows if record_of(events).sequences is None else record.windows[:0]
            return self._finish(observation, parameters, result)

    def score(self, events: Events, y: None = None) -> float:
        """The log-likelihood of the events under the fitted model, counted as `fit` counts it."""
        require_fitted(self, "model_")
        events = as_events(events)
        with running_on(self.client):
            if bins_of(events) is not None:
                return self.model_.score(events, given_first=True)
            return self.model_.score(events, given_first=opens_with_events(record_of(events)))

    def _fit(self, record: Record) -> tuple["Observation", Parameters, FitResult]:
        raise NotImplementedError

    def _fit_counts(self, bins: Bins) -> tuple[Parameters, FitResult]:
        refuse_counts(type(self).__name__)

    def _seen_with(self, batch: Record, *, may_repeat: bool = False) -> np.ndarray:
        """`_seen` as it will be after this batch of `partial_fit`. Repeated time is refused or warned of."""
        if batch.sequences is not None:  # new data, whatever their clocks say
            return self._seen
        shared, clock = intersect(self._seen, batch.windows), batch.clock
        if len(shared):
            start, stop = shared[0, 0].item(), shared[-1, 1].item()
            overlap = (
                f"This batch overlaps earlier ones between {clock.show(start)} and {clock.show(stop)}, "
                "where events count twice. Cut it with events.between, or call fit to start again."
            )
            if stop <= clock.just_after(start) and stop != batch.windows[-1, 1]:
                warn(f"Two batches share the instant {clock.show(start)}. An event in both counts twice.")
            elif may_repeat:
                warn(overlap)
            else:
                raise HawkesError(overlap)
        return union(self._seen, batch.windows)

    def _finish(self, observation: "Observation", parameters: Parameters, result: FitResult) -> Self:
        learned = result.chosen.get("decay")
        if learned is not None and len(parameters.weights) > 1:
            parameters = parameters.fastest_first()
            decays = parameters.timed_basis.decays
            ordered = replace(
                learned, value=decays.tolist() if isinstance(learned.value, list) else decays.copy()
            )
            result = replace(result, chosen={**result.chosen, "decay": ordered})
        # After `partial_fit`, the earlier batches count too.
        seen = (
            np.diff(getattr(self, "_seen", np.empty((0, 2)))).sum() / observation.record.clock.stamps_per_unit
        )
        is_continued = observation.measure is None and seen > 0
        duration = float(seen) if is_continued else observation.record.duration
        fitted = replace(observation.complete(parameters), duration=duration)
        result = with_other_reading(result, observation.verdict, fitted)
        other = result.chosen.get("other reading")
        self.model_ = model_of(replace(fitted, other_ratio=None if other is None else float(other.value)))
        self.result_ = replace(result, chosen={**observation.chosen, **result.chosen})
        warn_unless_converged(type(self).__name__, result.status, result.reason)
        if parameters.cascades is not None:
            warn_if_unfinished(fitted)
        elif parameters.branching_ratio >= 1:
            cause = "A trend or a change of regime in the data is"
            if observation.record.sequences is not None:
                cause = "A trend, or a difference in rate between the sequences, is"
            warn(
                f"The fitted model is unstable: its branching ratio is {parameters.branching_ratio:.3g}. "
                f"{cause} the usual cause."
            )
        if observation.measure is not None:
            warn_of_coarse_clock(
                end_to_end(sample_of(observation.record, 1 << 16))
                if observation.record.sequences
                else observation.record,
                observation.measure,
                parameters,
            )
        return self


class Copied:
    """A fitted attribute that other answers depend on, so that each reader gets a copy."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, instance: Any, value: Any) -> None:
        vars(instance)[self._name] = value

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        if instance is None:
            return self
        if self._name not in vars(instance):
            raise AttributeError(f"{type(instance).__name__} has no {self._name} until it is fitted.")
        return vars(instance)[self._name].copy()
