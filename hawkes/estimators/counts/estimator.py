"""From `MaximumLikelihood`'s settings to a model of counts.

The baseline's terms and the dispersion are chosen by the Bayesian information criterion. Where the counts are
too few for a full matrix, that is done with pooled weights, towards which the full matrix is then shrunk as
far as blocked cross-validation asks.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from hawkes.data.bins import MISSING, YEAR, Bins
from hawkes.data.clock import DAY, WEEK, as_duration
from hawkes.errors import HawkesError, warn
from hawkes.estimators.counts.seasons import BaselineTerms
from hawkes.estimators.full_rank.estimator import checked_mask, is_per_target
from hawkes.estimators.result import Choice, FitResult, ended
from hawkes.estimators.safeguards import decay_of, regularisation_of, stabilised
from hawkes.models.baseline import Profile
from hawkes.models.counts.ascent import Ascent, CountProblem, Estimate
from hawkes.models.counts.binning import Binning
from hawkes.models.counts.drawing import turn_spread
from hawkes.models.counts.likelihood import CountSeries, exposures, is_stable, lag_shares
from hawkes.models.parameters import Parameters
from hawkes.parallel.dask import map_anywhere
from hawkes.setting_checks import checked_amount, checked_count, checked_decays, is_auto
from hawkes.status import Status, warn_unless_converged

_MOST_STREAMS, _MOST_ITERATIONS, _LEAST_BINS = 1000, 2000, 4
#: With fewer counts above zero for each weight, the data are thin.
_CELLS_PER_WEIGHT = 50
#: The gain per step at which a fit that only serves a choice is close enough.
_ROUGH = 0.01
_BLOCKS, _FOLDS = 48, 3
#: Beyond this share of offspring in their parent's bin, little is left to show which way an edge runs.
_MOST_WITHIN = 0.8
_PERIODS = {"daily": [DAY], "weekly": [DAY, WEEK], "yearly": [YEAR], "drift": [], "constant": []}
_REASONS = {
    Status.CONVERGED: "the likelihood stopped rising",
    Status.OUT_OF_STEPS: "it reached max_iter",
    Status.STALLED: "no step raised the likelihood",
    Status.DIVERGED: "the likelihood was not finite",
}


@dataclass(frozen=True, eq=False)
class TrialFit:
    """A fit with one choice of the baseline's terms and of the dispersion."""

    terms: BaselineTerms
    problem: CountProblem
    ascent: Ascent
    gain_terms: BaselineTerms | None = None

    @property
    def criterion(self) -> float:
        """Schwarz's, as a log-likelihood. Parts that all candidates have are left out."""
        estimate, n_cells = self.ascent.estimate, len(self.problem.series.busy.cells)
        size = estimate.shape.size + estimate.excess.size + estimate.gain.size + len(self.terms.cuts)
        size += bool(self.terms.degree)  # a trend's degree was searched for, like a step's place
        # The error of a frequency that was searched for falls as n^(-3/2), so it counts thrice.
        if not self.terms.bins.clock.is_datetime:
            size += 3 * len(self.terms.seasons)
        return float(self.ascent.log_likelihood - size * np.log(n_cells + 1) / 2)

    def varied(
        self, terms: BaselineTerms | None = None, n_shapes: int = 0, n_excess: int | None = None
    ) -> "TrialFit":
        """Fitted again with a change, from near this fit."""
        terms, known = terms or self.terms, self.ascent.estimate
        problem = replace(self.problem, columns=terms.columns)
        logs = self.problem.columns @ known.shape
        shape = (
            np.linalg.lstsq(terms.columns, logs, rcond=1e-6)[0]
            if logs.any()
            else np.zeros((terms.columns.shape[1], 1))
        )
        start = known._replace(shape=np.broadcast_to(shape, (len(shape), n_shapes or shape.shape[1])))
        if n_excess is not None:
            start = start._replace(excess=np.full(n_excess, max(known.excess.sum(), 0.1)))
        return TrialFit(terms, problem, problem.maximise(_loosened(problem, start), _ROUGH), self.gain_terms)

    def with_gain(self, terms: BaselineTerms) -> "TrialFit":
        """Fitted again with these seasons on the excitation."""
        centre = np.average(terms.columns, axis=0, weights=self.problem.series.sources.sum(axis=1))
        problem = replace(self.problem, gain_columns=terms.columns - centre)
        start = self.ascent.estimate._replace(gain=np.zeros((len(centre), 1)))
        return TrialFit(self.terms, problem, problem.maximise(_loosened(problem, start), _ROUGH), terms)


def _neutral(problem: CountProblem, n_terms: int) -> tuple[np.ndarray, np.ndarray]:
    """A baseline and weights under which half of the events are offspring."""
    series = problem.series
    events = series.targets.sum(axis=0) + 0.5
    baseline = (
        events / 2 / np.maximum((problem.exposure * series.scored).sum(axis=0), problem.exposure.mean(axis=0))
    )
    if problem.patterns is not None:
        return baseline, np.full((n_terms, len(problem.patterns)), 0.25 / n_terms)
    return baseline, np.tile(_patterns(series, problem.allowed).sum(axis=0) / 4 / n_terms, (n_terms, 1, 1))


def _loosened(problem: CountProblem, estimate: Estimate) -> Estimate:
    """Moved a little towards neutral, since a part that has reached zero would stay there."""
    baseline, weights = _neutral(problem, len(estimate.decays))
    return estimate._replace(
        baseline=0.9 * estimate.baseline + 0.1 * baseline, weights=0.9 * estimate.weights + 0.1 * weights
    )


def _patterns(series: CountSeries, allowed: np.ndarray) -> np.ndarray:
    """Pooled weights: every stream excites itself alike, and the others in proportion to their events."""
    counts, own = series.bins.counts + 0.5, np.eye(len(allowed))
    return np.array([own, (1 - own) * (counts / counts.sum())[:, None]]) * allowed


def fit_counts(estimator: Any, bins: Bins) -> tuple[Parameters, FitResult]:
    """The model of the counts, at the settings of a `MaximumLikelihood`."""
    d, width, guards = bins.n_streams, bins.spacing.width, regularisation_of(estimator)
    series, decays = _checked_series(bins, estimator.baseline != "constant"), _given_decays(estimator)
    max_iter = (
        _MOST_ITERATIONS if is_auto(estimator.max_iter) else checked_count(estimator.max_iter, "max_iter")
    )
    enough = checked_amount(estimator.tol, "tol") * len(series.busy.cells)
    l1 = 0.0 if estimator.l1 is None or is_auto(estimator.l1) else checked_amount(estimator.l1, "l1")
    mask, given = checked_mask(estimator.mask, d), _given_profile(estimator.baseline, bins)
    allowed = np.broadcast_to(bins.counts > 0, (d, d)) & (True if mask is None else mask.toarray())
    is_thin = len(series.busy.cells) < _CELLS_PER_WEIGHT * allowed.sum() and d > 1

    terms, exposure = BaselineTerms(bins), exposures(given, bins.edges, bins.clock.stamps_per_unit)
    free = tuple(name for name in Estimate._fields if name != "decays" or decays is None)
    problem = CountProblem(series, exposure, terms.columns, allowed, free)
    problem = replace(problem, patterns=_patterns(series, allowed)) if is_thin else problem
    per_bin = np.ones(1) if decays is None else np.array(decays) * width
    start = Estimate(*_neutral(problem, len(per_bin)), per_bin, np.ones(1), np.zeros((0, 1)))
    best, is_excited = _chosen_fit(terms, problem, start, estimator.baseline if given is None else "constant")

    chosen = {
        "bins": Choice(bins.spacing.show(bins.clock), f"the events are counted in {len(bins):,} of them")
    }
    estimate = best.ascent.estimate
    pooled = best.problem.law(estimate).weights
    problem, estimate = replace(best.problem, patterns=None, l1=l1), estimate._replace(weights=pooled)
    if is_thin and not is_excited and decays is None:  # pooled weights may have hidden a few edges
        near, learning = _loosened(problem, estimate), replace(problem, free=free)
        held, learned = problem.maximise(near, _ROUGH), learning.maximise(near, _ROUGH)
        if learned.log_likelihood > held.log_likelihood + _chance_gain(problem, estimate)[1]:
            problem, estimate, is_excited = learning, learned.estimate, True
    reason = f"blocked cross-validation over {min(_BLOCKS, len(bins))} blocks"
    if is_thin and guards.guards_thin_data and (estimator.l1 is None or guards.is_given):
        problem = _cross_validated(replace(problem, centre=pooled), estimate, "shrinkage")
        chosen["shrinkage"] = Choice(
            problem.shrinkage, f"events of each source that back the pooled weights; {reason}"
        )
    if is_auto(estimator.l1):
        problem = _cross_validated(problem, estimate, "l1")
        chosen["l1"] = Choice(problem.l1, reason)
    ascent = problem.maximise(_loosened(problem, estimate), enough, max_iter)

    closes = estimator.baseline != "constant"
    parameters = _parameters(best, ascent.estimate, given, closes, decays)
    chosen |= _choices(best.terms, ascent.estimate, estimator.baseline, given is not None, decays is None)
    if not is_excited and decays is None:
        chosen["decay"] = Choice(1 / width, "one per bin, since the counts show no clear excitation")
    if best.gain_terms is not None:
        chosen["excitation"] = Choice(
            best.gain_terms.described(), "it has a season too; the weights are its mean"
        )
    chosen = {"regularisation": guards.choice, **chosen} if guards.choice else chosen
    result = replace(ended(ascent.status, _REASONS[ascent.status], ascent.losses), chosen=chosen)
    if guards.holds_stable and not is_stable(parameters):
        parameters, result = stabilised(parameters, result, bins.counts)
    if best.terms.seasons and is_stable(parameters) and parameters.binning is not None:
        with suppress(HawkesError):  # a model that explodes within a bin has no forecasts to widen
            spread = turn_spread(parameters, bins, best.terms.turn)
            parameters = replace(parameters, binning=replace(parameters.binning, turn_spread=spread))
            choice = Choice(spread, "of a whole season's level, in logarithms; forecasts allow for it")
            result = replace(result, chosen={**result.chosen, "spread": choice})
    warn_unless_converged(type(estimator).__name__, result.status, result.reason)
    _warn_of_doubts(parameters, ascent.estimate, bins)
    return parameters, result


def _checked_series(bins: Bins, closes: bool) -> CountSeries:
    if bins.n_streams > _MOST_STREAMS:
        raise HawkesError(
            f"Counts are fitted with a full matrix, for at most {_MOST_STREAMS:,} streams, and these have "
            f"{bins.n_streams:,}. Choose fewer with events.select, or add some up."
        )
    series = CountSeries.of(bins, given_first=True)
    if closes and BaselineTerms(bins).closed_parts():  # forecasts must predict each opening bin too
        series = replace(series, scored=bins.table != MISSING).only(np.arange(len(bins)) > 0)
    if (n_bins := series.scored.any(axis=1).sum()) < _LEAST_BINS:
        raise HawkesError(
            f"A fit needs {_LEAST_BINS} bins that directly follow another, but there are {n_bins}."
        )
    if not series.targets.any():
        raise HawkesError("There are no events to learn from: every count that follows another is zero.")
    return series


def _given_decays(estimator: Any) -> tuple[float, ...] | None:
    if is_per_target(decay_of(estimator)):
        raise HawkesError(
            'Counts are fitted with decays that all targets share. Give "auto", a number or a list.'
        )
    if estimator.solver != "newton":
        raise HawkesError(f"Counts have one solver, so leave out solver={estimator.solver!r}.")
    return checked_decays(decay_of(estimator))


def _given_profile(baseline: Any, bins: Bins) -> Profile | None:
    if not (isinstance(baseline, Profile) or hasattr(baseline, "profile")):
        return None
    from hawkes.models.baseline import constant_profile

    profile = getattr(baseline, "profile", baseline) or constant_profile(bins.n_streams, bins.clock)
    if profile.clock.kind != bins.clock.kind or len(profile.groups) not in (1, bins.n_streams):
        raise HawkesError(
            f"The baseline is for {len(profile.groups):,} streams with {profile.clock.kind} times, but the "
            f"counts have {bins.n_streams:,} with {bins.clock.kind} times."
        )
    return replace(profile, groups=np.resize(profile.groups, bins.n_streams))


def _chosen_fit(
    terms: BaselineTerms, problem: CountProblem, start: Estimate, baseline: Any
) -> tuple[TrialFit, bool]:
    """The best terms and dispersion, and whether the counts show clear excitation.

    Slow excitation can imitate a season, a trend or a constant, and then no one term earns its place. So the
    terms are also chosen with no excitation. Those may hold a smooth trend, and are then tried with
    excitation. If none does clearly better, the decay stays where it starts.
    """
    excited = _with_noise(_with_baseline(TrialFit(terms, problem, problem.maximise(start, _ROUGH)), baseline))
    if not problem.allowed.any():
        return excited, False
    quiet = replace(
        problem, allowed=problem.allowed & False, patterns=None, free=("baseline", "excess", "shape")
    )
    alone = Estimate(*_neutral(quiet, len(start.decays)), *start[2:])
    plain = _with_noise(_with_baseline(TrialFit(terms, quiet, quiet.maximise(alone, _ROUGH)), baseline))

    def on_plain_terms(free: tuple[str, ...]) -> TrialFit:
        trial, known = replace(problem, columns=plain.terms.columns, free=free), plain.ascent.estimate
        near = known._replace(baseline=0.8 * known.baseline, weights=0.4 * start.weights)
        return TrialFit(plain.terms, trial, trial.maximise(near, _ROUGH))

    if plain.terms.columns.size:
        excited = max([excited, _with_noise(on_plain_terms(problem.free))], key=lambda one: one.criterion)
    if excited.criterion > plain.criterion + sum(_chance_gain(problem, start)):
        return excited, True
    return on_plain_terms(tuple(name for name in problem.free if name != "decays")), False


def _chance_gain(problem: CountProblem, estimate: Estimate) -> tuple[float, float]:
    """What needless weights add to the log-likelihood on average, and what they seldom add beyond that.

    Each weight adds half a χ² on half of the occasions: the second is three standard deviations of
    the sum, and Schwarz's price for the decay.
    """
    n = len(estimate.decays) * (problem.allowed.sum() if problem.patterns is None else len(problem.patterns))
    return float(n / 4), float(3 * np.sqrt(5 * n / 16) + np.log(len(problem.series.busy.cells) + 1) / 2)


def _with_noise(best: TrialFit) -> TrialFit:
    """With no dispersion, one for all streams or one for each. The simpler wins a tie."""
    d = best.terms.bins.n_streams
    best = max([best.varied(n_excess=0), best], key=lambda candidate: candidate.criterion)
    if len(best.ascent.estimate.excess) and d > 1:
        best = max([best, best.varied(n_excess=d)], key=lambda candidate: candidate.criterion)
    return best


def _with_baseline(best: TrialFit, baseline: Any) -> TrialFit:
    """Add the terms that the setting asks for, or else those that earn their place, each in due detail."""
    terms, is_free, has_weights = best.terms, is_auto(baseline), bool(best.problem.allowed.any())
    if is_free:
        periods = terms.likely_periods()
    elif isinstance(baseline, str) and baseline in _PERIODS:
        periods = [period for period in _PERIODS[baseline][:-1] if terms.ladder(period)] + _PERIODS[baseline][
            -1:
        ]
    elif isinstance(baseline, timedelta | np.timedelta64) or (
        isinstance(baseline, str) and baseline[:1].isdigit()
    ):
        periods = [as_duration(baseline, "baseline's period")]
    else:
        raise HawkesError(
            'The baseline of counts must be "auto", "constant", "daily", "weekly", "yearly", "drift", a '
            f'period such as "52" or "6h", or a fitted model or profile; not {baseline!r}.'
        )
    for period in periods:
        if not is_free and (not terms.ladder(period) or period > 1.01 * terms.span):
            raise HawkesError(
                f"A season of {terms.bins.clock.show_duration(period)} must hold two bins or more, and fit "
                "into the time that they span. For times that are plain numbers, give the period as text, "
                'such as "52".'
            )
        best = _climbed(
            best,
            TrialFit.varied,
            [best.terms.with_season(season) for season in terms.ladder(period)],
            not is_free,
        )
    for early in best.terms.seasons[:-1]:  # the later seasons were noise when its detail was chosen
        finer = [season for season in terms.ladder(early.period) if season.size > early.size]
        best = _climbed(best, TrialFit.varied, [best.terms.with_season(season) for season in finer])
    for period in [season.period for season in best.terms.seasons] * (is_free and has_weights):
        known, seasons = best.gain_terms or terms, [one for one in terms.ladder(period) if not one.weekend]
        best = _climbed(best, TrialFit.with_gain, [known.with_season(season) for season in seasons])
    if is_free or baseline == "drift":
        best = _with_drift(best, not is_free)
    if best.terms.columns.size and terms.bins.n_streams > 1:
        own = best.varied(n_shapes=terms.bins.n_streams)
        best = own if own.criterion > best.criterion else best
    return best


def _with_drift(best: TrialFit, must: bool) -> TrialFit:
    """Judged without the opening bins, whose unknown past would pass for changes of level."""
    series = CountSeries.of(best.terms.bins, given_first=True)
    if not series.targets.any() or np.array_equal(series.scored, best.problem.series.scored):
        return _best_drift(best, must)
    terms = _best_drift(replace(best, problem=replace(best.problem, series=series)).varied(), must).terms
    return best.varied(terms) if len(terms.drift_edges) else best


def _best_drift(best: TrialFit, must: bool) -> TrialFit:
    """Steps; or, in a fit without excitation, perhaps a trend and steps beside it."""
    stepped = _climbed(best, TrialFit.varied, best.terms.drifts(), must)
    smooth = _climbed(best, TrialFit.varied, [] if best.problem.allowed.any() else best.terms.trends(), must)
    if smooth is best:
        return stepped
    return max(
        [stepped, _climbed(smooth, TrialFit.varied, smooth.terms.drifts())], key=lambda one: one.criterion
    )


def _climbed(
    best: TrialFit, refit: Callable[..., TrialFit], ladder: list[BaselineTerms], must: bool = False
) -> TrialFit:
    """The best rung, or else where it stood. It gives up after two rungs in a row that do not help."""
    misses = 0
    for terms in ladder:
        candidate = refit(best, terms)
        if must or candidate.criterion > best.criterion:
            best, misses, must = candidate, 0, False
        elif (misses := misses + 1) == 2:
            break
    return best


def _cross_validated(problem: CountProblem, start: Estimate, penalty: str) -> CountProblem:
    """At the strength of a penalty that best predicts held-out blocks. Those still excite the others."""
    series = problem.series
    folds = np.arange(len(series.bins)) * min(_BLOCKS, len(series.bins)) // len(series.bins) % _FOLDS
    strength, starts = 16.0 * series.bins.counts.mean(), [start] * _FOLDS
    best, best_score = strength, -np.inf
    while strength > 0.1:
        trial = replace(_penalised(problem, penalty, strength), free=("baseline", "weights"))
        scores, fits = zip(
            *map_anywhere(partial(_fold_score, trial, folds), list(enumerate(starts))), strict=True
        )
        if sum(scores) > best_score:
            best, best_score = strength, sum(scores)
        elif sum(scores) < best_score - 2:  # beyond the plateau of penalties that leave nothing free
            break
        strength, starts = strength / 4, list(fits)
    return _penalised(problem, penalty, float(best))


def _penalised(problem: CountProblem, penalty: str, strength: float) -> CountProblem:
    return replace(problem, l1=strength) if penalty == "l1" else replace(problem, shrinkage=strength)


def _fold_score(
    problem: CountProblem, folds: np.ndarray, task: tuple[int, Estimate]
) -> tuple[float, Estimate]:
    fold, start = task
    training, held_out = (
        replace(problem, series=problem.series.only(rows)) for rows in (folds != fold, folds == fold)
    )
    estimate = training.maximise(_loosened(training, start), _ROUGH).estimate
    return held_out.log_likelihood(estimate), estimate


def _parameters(
    best: TrialFit,
    estimate: Estimate,
    given: Profile | None,
    closes: bool,
    decays: tuple[float, ...] | None,
) -> Parameters:
    terms, bins, baseline, gain = best.terms, best.terms.bins, estimate.baseline, None
    if best.gain_terms is not None:  # with the mean 1 over the events, so that a weight keeps its meaning
        sizes, gain = best.problem.series.sources.sum(axis=1), best.gain_terms.profile(estimate.gain, closes)
        assert gain is not None
        mean = np.average(np.exp(best.gain_terms.columns @ estimate.gain)[:, 0], weights=sizes)
        gain = replace(gain, groups=gain.groups[:1], season=gain.season / mean)
        fitted = np.average(
            best.problem.law(estimate._replace(weights=best.ascent.estimate.weights)).gains[:, 0],
            weights=sizes,
        )
        estimate = estimate._replace(weights=fitted * estimate.weights)
    profile = given or terms.profile(estimate.shape, closes)
    if given is None and profile is not None:  # so that the baseline is the mean rate over the observed time
        means = exposures(profile, bins.edges, bins.clock.stamps_per_unit).sum(axis=0) / bins.lengths.sum()
        profile = replace(profile, season=profile.season / means[: len(profile.season), None])
        baseline = baseline * means
    dispersion = 1 + np.resize(estimate.excess, bins.n_streams)
    return Parameters.of(
        baseline,
        # The search nears zero without reaching it: a weight that causes no thousandth of an event is none.
        np.where(estimate.weights * bins.counts < 1e-3, 0.0, estimate.weights),
        estimate.decays / bins.spacing.width if decays is None else decays,
        bins.names,
        profile,
        bins.clock,
        bins.edges[-1, 1].item(),
        binning=Binning(
            bins.spacing,
            dispersion,
            terms.turn,
            terms.drift_step(estimate.shape),
            gain=gain,
            rates=best.problem.series.means / bins.spacing.width,
        ),
    )


def _choices(
    terms: BaselineTerms, estimate: Estimate, baseline: Any, is_given: bool, learns: bool
) -> dict[str, Choice]:
    shapes = "a shape for each stream" if estimate.shape.shape[1] > 1 else "one shape for all streams"
    why = "by the Bayesian information criterion" if is_auto(baseline) else "as asked"
    noise = {0: "the counts vary no more than the model implies", 1: "the same for all streams"}
    median = 1 + float(np.median(estimate.excess)) if len(estimate.excess) else 1.0
    chosen = {
        "baseline": Choice(terms.described(), f"{why}; {shapes}" if terms.columns.size else why),
        "dispersion": Choice(median, noise.get(len(estimate.excess), "the median; each stream has its own")),
    }
    if is_given:
        chosen["baseline"] = Choice("given", "it was given")
    if learns:
        within = lag_shares(estimate.decays)[0, 0]
        reason = f"the most likely; {within:.0%} of the offspring fall in their parent's bin"
        chosen["decay"] = Choice(float(estimate.decays[0] / terms.bins.spacing.width), reason)
    return chosen


def _warn_of_doubts(parameters: Parameters, estimate: Estimate, bins: Bins) -> None:
    if not is_stable(parameters):
        warn(
            f"The fitted model is unstable: its branching ratio is {parameters.branching_ratio:.3g}. "
            "A trend or a change of regime in the data is the usual cause."
        )
    offspring = (estimate.weights @ bins.counts).sum(axis=1)
    if offspring[lag_shares(estimate.decays)[:, 0] > _MOST_WITHIN].sum() > 0.1 * bins.n_events:
        warn(
            f"The excitation is much faster than the bins of {bins.spacing.show(bins.clock)}, so the counts "
            "say little of its decay or of which way an edge runs, and noise that streams share looks the "
            "same. Use finer bins."
        )
