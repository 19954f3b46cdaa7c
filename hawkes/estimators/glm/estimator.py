"""The nonlinear model, with its parts chosen on held-out events."""

import warnings
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from hawkes.data.events import Events, as_events, bins_of, record_of
from hawkes.data.record import Record
from hawkes.data.sequences import as_observed
from hawkes.data.splits import sample_of
from hawkes.errors import HawkesError, warn
from hawkes.estimators.base import ModelEstimator
from hawkes.estimators.baseline.closed_periods import open_time
from hawkes.estimators.full_rank.maximum_likelihood import MaximumLikelihood
from hawkes.estimators.glm import starts
from hawkes.estimators.glm.averaging import averaged
from hawkes.estimators.glm.coordinates import n_weights
from hawkes.estimators.glm.search import CONVERGED, PARTS, LawTrial, PartSearch
from hawkes.estimators.glm.ties import choose_ties
from hawkes.estimators.result import Choice, FitResult, ended
from hawkes.models.bases import Gamma, PowerLaw, Shapes
from hawkes.models.basis import Basis, Exponentials
from hawkes.models.likelihood.score import log_likelihood
from hawkes.models.model import model_of, parameters_of
from hawkes.models.nonlinear.links import checked_link, linked
from hawkes.models.nonlinear.past import Reader
from hawkes.models.parameters import Parameters
from hawkes.models.weights import as_weights
from hawkes.parallel.dask import running_on
from hawkes.parallel.threads import one_blas_thread
from hawkes.progress import progress
from hawkes.setting_checks import is_auto
from hawkes.status import Status, warn_unless_converged

#: The parts are chosen on about so many rows. Pooled targets are thin, and cheap.
_SAMPLE, _POOLED_SAMPLE, _SHAPE_SAMPLE = 1 << 16, 1 << 19, 1 << 15
#: With fewer rows, nothing can be held out.
_LEAST_ROWS = 200
#: Other shapes are tried up to so many streams. A power law cannot make up more than this per event.
_MOST_SHAPED, _POWER_LAW_GAIN = 16, 0.03


@dataclass(eq=False, repr=False)
class HawkesGLM(ModelEstimator):
    """Rates that need not be linear in the past: inhibition, saturation, dead times and any response shape.

    It starts from `MaximumLikelihood`, and adds a part only if held-out events clearly gain by it. If none
    does, `model_` is that linear fit. `result_.chosen` says what each part gained.

    Args:
        basis: The shapes of the response, from `hawkes.basis`. "auto" starts from exponentials, and tries a
            power law or delayed bumps where the fit points to them.
        link: "linear", "softplus" or "exp". The last two allow negative weights. "auto" tries the first two.
        baseline: How the background rate varies, as for `MaximumLikelihood`.
        ties: "separate" or "batch", as for `MaximumLikelihood`. "auto" chooses by the share of ties.
        parts: The factors on the rate, from "covariates", "bends", "recency", "memory", "last event",
            "history", "pace" and "season". "auto" keeps those that gain, and an empty list takes none.
        client: A Dask client to run the passes on.

    Attributes:
        model_: The fitted `HawkesModel`.
        result_: Why the solver stopped, and in `chosen` each part that was tried.

    Example:
        Stream "a" silences stream "b", so the fit gives that edge a negative weight.

        >>> weights = [[0.3, 0.0], [-1.2, 0.0]]
        >>> truth = hawkes.HawkesModel([1.0, 1.5], weights, 2.0, ["a", "b"], link="softplus")
        >>> model = hawkes.HawkesGLM(link="softplus", parts=[]).fit(truth.simulate(2_000)).model_
        >>> bool(model.to_matrix().loc["b", "a"] < 0)
        True
    """

    basis: Any = "auto"
    link: str = "auto"
    baseline: Any = "auto"
    _: KW_ONLY
    ties: str = "auto"
    parts: Any = "auto"
    client: Any = None

    def fit(self, events: Events, y: None = None) -> Self:
        """Fit to the events, and set `model_` and `result_`.

        Returns:
            The estimator itself.
        """
        if as_events(events) is not events:
            return super().fit(events)  # which reads the table, and comes back
        parts, chosen = self._checked_parts(), {}
        is_signed = checked_link(self.link, "auto") in ("softplus", "exp")
        is_forced = is_signed or (not is_auto(self.parts) and bool(parts))
        if not (is_auto(self.basis) or isinstance(self.basis, Basis)):
            raise HawkesError(f'The basis must be "auto" or one of hawkes.basis, not {self.basis!r}.')
        if not isinstance(self.ties, str) or self.ties not in ("auto", "separate", "batch"):
            raise HawkesError(f'ties must be "auto", "separate" or "batch", not {self.ties!r}.')
        if bins_of(events) is not None:
            raise HawkesError("HawkesGLM needs the events' times. Fit counts in bins with MaximumLikelihood.")
        ties = self.ties
        with (
            running_on(self.client),
            one_blas_thread(),
            progress("Choosing the model's parts", 12) as advance,
        ):
            if is_auto(ties):
                (record := as_observed(record_of(events))).require_spread()
                chosen["ties"] = choose_ties(record)
                ties = "separate" if isinstance(self.basis, Shapes) else chosen["ties"].value
            plain, doubts = self._plain(events, None if is_auto(self.basis) else self.basis, ties)
            parameters = parameters_of(plain.model_)
            record = _rows_of(parameters, events)
            chosen = (chosen if ties == "separate" else {}) | plain.result_.chosen
            if obstacle := _obstacle(parameters, record):
                if is_forced:
                    raise HawkesError(f"A nonlinear model cannot be fitted, as {obstacle}.")
                return self._fall_back(plain, doubts, chosen | {"link": Choice("linear", obstacle)})
            search, best = self._search(parameters, record, parts, advance)
            if best.is_plain and type(best.law.basis) is not type(parameters.basis):
                plain, doubts = self._plain(events, type(best.law.basis)(), ties)
                chosen = plain.result_.chosen
            if best.is_plain:
                return self._fall_back(plain, doubts, chosen | best.chosen)
            fitted, result = _finished(search, best, parameters, record)
            # Ties across streams and inherited sizes belong to the linear model alone, and may be worth more.
            is_settled = result.status is Status.CONVERGED
            if (parameters.batches is not None or not is_settled) and not is_forced:
                loss = log_likelihood(parameters, search.sample) - log_likelihood(fitted, search.sample)
                if not loss <= 0:
                    why = f"its model of ties gains {loss / search.sample.n_events:.3g} nats per row"
                    if not is_settled:
                        why = "the nonlinear fit diverged, and is worse"
                        warn(
                            f"HawkesGLM gives the linear model, as {why}. Are the events on a fixed schedule?"
                        )
                    return self._fall_back(plain, doubts, chosen | {"link": Choice("linear", why)})
        dropped = ("decay", "regularisation", "inherited sizes", "l1", "stability")
        chosen = {name: choice for name, choice in chosen.items() if name not in dropped}
        self.model_, self.result_ = model_of(fitted), replace(result, chosen=chosen | best.chosen)
        # A linear fit that cannot inhibit or saturate is often unstable, which says nothing of this one.
        _repeat([doubt for doubt in doubts if "unstable" not in str(doubt.message)])
        warn_unless_converged(type(self).__name__, result.status, result.reason)
        return self

    def _checked_parts(self) -> tuple[str, ...]:
        if is_auto(self.parts):
            return tuple(PARTS)
        parts = [self.parts] if isinstance(self.parts, str) else self.parts
        if not isinstance(parts, list | tuple) or not all(isinstance(p, str) and p in PARTS for p in parts):
            raise HawkesError(f'parts must be "auto", or a list of any of {list(PARTS)}, not {self.parts!r}.')
        return tuple(parts)

    def _plain(self, events: Events, basis: Basis | None, ties: str) -> tuple[MaximumLikelihood, list]:
        """The linear fit, and the warnings that it would give."""
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            plain = MaximumLikelihood(baseline=self.baseline, ties=ties, basis=basis, client=self.client)
            return plain.fit(events), doubts

    def _fall_back(self, plain: MaximumLikelihood, doubts: list, chosen: dict[str, Choice]) -> Self:
        self.model_, self.result_ = plain.model_, replace(plain.result_, chosen=chosen)
        _repeat(doubts)
        return self

    def _search(
        self, plain: Parameters, record: Record, parts: tuple[str, ...], advance: Any
    ) -> tuple[PartSearch, LawTrial]:
        sample = sample_of(record, _SAMPLE if record.n_streams <= starts.MOST_DENSE else _POOLED_SAMPLE)
        tick = 0.0 if plain.batches is None else plain.tick_in(record)
        terms = starts.terms_for(sample, tick)
        bare = plain.profile if plain.covariates is None else plain.covariates.shape
        all_terms = terms if record.covariates is None else starts.with_covariates(terms, record)
        search = PartSearch(sample, plain.mean_weight, bare, all_terms, parts, advance)
        first = search.start(starts.linear_start(plain.of_rows, record, terms, tick), plain.profile)
        basis, is_forced = first.law.basis, not is_auto(self.parts)
        if is_auto(self.basis) or (isinstance(self.basis, Exponentials) and self.basis.unsettled):
            basis = starts.ladder_around(basis, sample)
        best = search.run(first, self.link, basis, is_forced)
        if not is_auto(self.basis) or plain.batches is not None or record.n_streams > _MOST_SHAPED:
            return search, best
        gain = search.gain(best, first)[0]
        shapes: list[Shapes] = [PowerLaw()] * (len(first.law.basis) > 1 and gain < _POWER_LAW_GAIN)
        for shape in shapes + [Gamma()] * _is_delayed(best):
            linear = _linear_fit(shape, plain, sample)
            law = starts.linear_start(linear, record, terms, tick)
            trial = search.start(law, plain.profile, _n_used(linear) - _n_used(plain))
            name, over = type(shape).__name__, best
            # It is searched further only if it explains most of what the parts did.
            if search.gain(trial, first)[0] > search.gain(best, first)[0] / 2:
                trial = search.noted(trial, "basis", name, trial, first, "against exponentials, it")
                trial = search.run(trial, self.link, trial.law.basis, is_forced)
                best = best if search.is_better(best, trial) else trial
            if best is over:
                best = search.noted(best, "basis", type(best.law.basis).__name__, trial, best, name)
        return search, best


def _repeat(doubts: list[warnings.WarningMessage]) -> None:
    for doubt in doubts:
        warnings.warn_explicit(doubt.message, doubt.category, doubt.filename, doubt.lineno)


def _rows_of(plain: Parameters, events: Events) -> Record:
    """What the linear fit counted: batches in place of ties, marks as weights, and no closed periods."""
    record = as_observed(plain.record_for(events))
    return (
        open_time(record, plain.closed) if plain.closed is not None and len(record.windows) == 1 else record
    )


def _obstacle(plain: Parameters, record: Record) -> str:
    if plain.cascades is not None:
        return 'the events were fitted as cascades, which have a law of their own; try baseline="constant"'
    if record.n_events < _LEAST_ROWS:
        return f"{record.n_events} events are too few to hold any out"
    return "each target has decays of its own" if plain.any_basis.is_by_target else ""


def _n_used(linear: Parameters) -> int:
    return sum(int(np.count_nonzero(matrix.toarray())) for matrix in linear.weights)


def _is_delayed(trial: LawTrial) -> bool:
    """Whether the fit makes an event excite clearly more after a while than at first."""
    law = trial.law
    if "last" in law.terms.names:  # which no response of a linear model can stand in for
        return False
    if law.link == "softplus":
        responses = np.einsum("lm,kmf->kfl", law.basis.density(law.terms.edges), law.weights)
        rises = (responses.max(axis=2) - np.maximum(responses[:, :, 0], 0)) / linked(
            law.link, law.offsets, law.softness
        )[:, None]
        if rises.max() > 0.5:
            return True
    if "recency" not in law.terms.names:
        return False
    tables = law.coefficients[:, law.terms.place("recency")].reshape(-1, law.terms.n_bins)
    return bool((tables.max(axis=1) - np.maximum(tables[:, 0], tables[:, -1])).max() > 0.3)


def _linear_fit(basis: Shapes, plain: Parameters, sample: Record) -> Parameters:
    """On some of the sample's rows, without the shapes that no pair uses."""
    estimator = MaximumLikelihood(baseline=plain.profile or "constant", basis=basis, smoothness=0.0)
    with warnings.catch_warnings(action="ignore"):
        _, fitted, _ = estimator._fit(
            rows := sample_of(replace(sample, marks={}, covariates=None), _SHAPE_SAMPLE)
        )
    if not isinstance(fitted.basis, Gamma):
        return fitted
    offspring = np.array([(matrix @ rows.counts).sum() for matrix in fitted.weights])
    used = np.flatnonzero(offspring >= offspring.max() / 100)
    weights = tuple(fitted.weights[m] for m in used)
    return replace(fitted, weights=weights, basis=Gamma(fitted.basis.delays[used], fitted.basis.order))


def _finished(
    search: PartSearch, best: LawTrial, plain: Parameters, record: Record
) -> tuple[Parameters, FitResult]:
    """The fit to all rows, with its errors and its averaged effects."""
    ascent = search.finish(best, record)
    law, free, rates = ascent.law, ascent.prior.free, starts.rates_of(record)
    np.put_along_axis(
        errors := np.zeros_like(ascent.theta), free, np.einsum("kii->ki", ascent.covariances) ** 0.5, 1
    )
    basis, matrices = averaged(Reader(law, best.profile, plain.mean_weight), search.sample, rates)
    sizes, batches = np.ones(record.n_streams), plain.batches
    if batches is not None:
        sizes, batches = batches.mean_sizes, replace(batches, _companions=None, _inheritance=None)
    # From rows per row to events per event.
    weights = [as_weights(matrix).T.scaled(1 / sizes).T.scaled(sizes) for matrix in matrices]
    table = record.covariates if law.terms.covariates else None
    errors = errors[:, n_weights(law) + 2 :]
    law = replace(law, errors=errors, rates=rates, table=table)
    fitted = replace(
        plain,
        baseline=sizes * law.resting_rates,
        weights=tuple(weights),
        basis=basis,
        profile=best.profile,
        covariates=None if law.terms.covariates else plain.covariates,
        batches=batches,
        nonlinear=law,
    )
    left = ascent.promised / record.n_events
    status = Status.CONVERGED if left < CONVERGED else Status.OUT_OF_STEPS
    return fitted, ended(status, f"a further step promises {left:.1g} nats per event", ascent.losses)
