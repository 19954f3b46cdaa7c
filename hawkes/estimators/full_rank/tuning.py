"""Choosing the decays and the penalties of a `WeightSolver` on the last fifth of the events."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from hawkes.data.record import Record
from hawkes.estimators.full_rank.decays import (
    decay_of_lone_edges,
    decays_by_target,
    extend_decays,
    refine_decays,
)
from hawkes.estimators.full_rank.likelihood import Likelihood, Screen, best_threshold, even_start
from hawkes.estimators.full_rank.method import THIN, Fit, Penalty, WeightSolver, per_exposure, streams_wake
from hawkes.estimators.result import Choice, FitResult
from hawkes.estimators.selection.ladder import sample
from hawkes.estimators.selection.readings import scan_decays
from hawkes.estimators.selection.time_scales import NO_EXCITATION, Scan, refine_pooled, scale_price
from hawkes.models.likelihood.layout import ParameterLayout
from hawkes.models.likelihood.memory import FitData

_PENALTY_RATIO, _MOST_PENALTIES = 4.0, 5
#: A held-out gain below this, in nats, is no reason to try another penalty.
_FLAT = 0.5
#: With fewer events per weight, the full model's best decay is the one at which it fits most noise.
_REFINE_FROM = 3
_MOST_REFINED_DECAYS = 2
#: The Hessian grows as (streams × decays)². So beyond these events × streams, many streams get few decays.
_MUCH_WORK, _MOST_FEATURES, _AFFORDABLE_DECAYS = 1 << 25, 160, 3
_FEW_EVENTS, _CONFIRMING_EVENTS, _MANY_EVENTS = 1 << 14, 1 << 17, 1 << 22
_POOLED_EVENTS, _SOFTENING = 1 << 20, 0.02


class Tuning:
    """Settles `decays` and `penalty` step by step. `start` is the latest fit, for the next to begin from."""

    decays: np.ndarray

    def __init__(self, method: WeightSolver, data: FitData, penalty: Penalty) -> None:
        self.method, self.data, self.penalty = method, data, penalty
        self.start: Fit | None = None
        self.chosen: dict[str, Choice] = {}
        self._screened: tuple[Likelihood, float] | None = None
        self._held_out: dict[tuple[bytes, Penalty], tuple[float, Fit]] = {}

    def use(self, decays: np.ndarray) -> None:
        if self.start is not None and len(self.start.layout.decays) != len(decays):
            self.start = None
        self.decays = decays

    def scan(self, most_decays: int, known: Scan | None = None) -> Scan:
        """Begin with the largest set of decays that the pooled model asks for."""
        scan = known or scan_decays(self.data)
        if not scan.found and (decay := decay_of_lone_edges(self.data, scan)):
            scan = replace(scan, ladder=[np.array([decay])], found=True)
        d = self.data.record.n_streams
        if self.data.record.n_events * d > _MUCH_WORK:
            most_decays = min(most_decays, max(_MOST_FEATURES // d, _AFFORDABLE_DECAYS))
        scan = replace(scan, ladder=scan.ladder[:most_decays])
        self.use(scan.ladder[-1])
        return scan

    @property
    def is_thin(self) -> bool:
        return self.data.record.n_streams > 1 and self._events_per_weight() < THIN

    def guard_baselines(self) -> None:
        """Credit each stream with some background events, so that none is impossible in the future."""
        if self.is_thin or streams_wake(self.data):
            self.penalty = replace(self.penalty, background=0.5)
        elif not self.data.record.counts.all():
            self.penalty = replace(self.penalty, background=0.01)
        if events := self.penalty.background:
            self.chosen["prior"] = Choice(
                events, "background events credited to each stream, as some are rare"
            )

    def choose_penalty(self, name: str) -> None:
        """Walk down from a first guess, or else up, for as long as the held-out events gain."""
        guess = _first_guess(name, self.data.record)
        if not self._can_hold_out():
            self.penalty = replace(self.penalty, **{name: guess})
            self.chosen[name] = Choice(guess, "too few events to hold any out")
            return
        self.penalty = first = replace(self.penalty, **{name: guess})
        for ratio in (1 / _PENALTY_RATIO, _PENALTY_RATIO):
            for _ in range(_MOST_PENALTIES):
                best = self._score(self.decays, self.penalty)
                other = replace(self.penalty, **{name: getattr(self.penalty, name) * ratio})
                if not self._score(self.decays, other) > best + _FLAT:
                    break
                self.penalty = other
            if self.penalty != first:
                break
        self._score(self.decays, self.penalty)
        self.chosen[name] = Choice(getattr(self.penalty, name), "predicts the last fifth of the events best")

    def screen_pairs(self) -> None:
        """Hold a likelihood to the pairs of the early events that held-out events bear out."""
        if isinstance(self.method, Likelihood) and self.method.mask is None and self._can_hold_out():
            early, late = self.data.held_out
            penalty = replace(self.penalty, l1=_first_guess("l1", self.data.record))
            screen = Screen(self.method, early, self.decays, penalty)
            threshold, self.start = best_threshold(screen, early, late, penalty)
            if threshold:
                self._screened, self.method = (self.method, threshold), screen.above(threshold)
                self.chosen["evidence"] = Choice(
                    threshold, "the standard errors that a pair needs to be fitted"
                )

    def final_method(self) -> WeightSolver:
        """The method for all the events, whose pairs are screened anew."""
        if self._screened is None:
            return self.method
        method, threshold = self._screened
        return Screen(method, self.data, self.decays, self.penalty).above(threshold)

    def choose_decays(self, scan: Scan) -> None:
        """Drop decays that only the pooled model needs, then refine the rest."""
        self.use(self._needed_decays(scan))
        if self._is_pooled(scan):
            self._refine_pooled(scan)
        elif scan.found:
            self._refine(scan, self.data)
        if self.start is None and scan.found:
            self.start = self._start_from_sample()
        if not scan.found:
            reason = NO_EXCITATION
        elif len(self.decays) == 1:
            reason = "fits best, and a second decay would add too little"
        else:
            reason = f"{len(self.decays)} time scales each improve the fit"
        self.chosen["decay"] = Choice(self.decays.item() if len(self.decays) == 1 else self.decays, reason)

    def choose_decays_by_target(self, scan: Scan) -> np.ndarray:
        """One decay for each target: shape (1, d)."""
        self.choose_decays(scan)
        fit = self._refit(self.data, self.decays, self.start)
        decays = decays_by_target(partial(self._refit, self.data), fit, scan)
        self.chosen["decay"] = Choice(
            decays, "each target's best, or the common one where its events cannot tell"
        )
        return decays[None]

    def _needed_decays(self, scan: Scan) -> np.ndarray:
        """Streams that differ can pass for a time scale when pooled, so the full model must agree."""
        ladder = list(scan.ladder)
        if len(ladder) <= scan.n_sure:
            return ladder[-1]
        n_weights = self.method.count_weights(self.data.record.n_streams, len(ladder))
        data = sample(self.data, max(_CONFIRMING_EVENTS, THIN * n_weights // 2))
        counts, more = data.record.counts, self._refit(data, ladder[-1], self.start)
        while len(ladder) > scan.n_sure:
            fewer = self._refit(data, ladder[-2], None)
            if (
                len(ladder) == 2 and not self.is_thin
            ):  # a pair always beats a single decay that is a little off
                ladder[0], fewer, _ = refine_decays(partial(self._refit, data), fewer, scan)
            # Akaike's charge of a nat for each weight in use.
            gain = (
                (more.values - fewer.values).sum()
                - np.count_nonzero(more.theta)
                + np.count_nonzero(fewer.theta)
            )
            change = (_offspring(more, counts) - _offspring(fewer, counts)) / counts.sum()
            if gain > scale_price(data.record.n_events, change):
                break
            more = fewer
            ladder.pop()
        self.start = more
        return ladder[-1]

    def _start_from_sample(self) -> Fit | None:
        """Where the events are many, the first of Newton's steps can be taken on a few of them."""
        n_weights = self.method.count_weights(self.data.record.n_streams, len(self.decays))
        n_events = max(_CONFIRMING_EVENTS, THIN * n_weights)
        if not isinstance(self.method, Likelihood) or self.data.record.n_events <= 4 * n_events:
            return None
        # The sample's noise is half a nat per weight, so it need not be solved much more closely.
        method, penalty = (
            replace(self.method, tol=n_weights / n_events / 5),
            Penalty(background=self.penalty.background),
        )
        fit = method.fit(sample(self.data, n_events), self.decays, penalty, rough=True)
        # Causes that the sample lacks would leave some rates far too low, which Newton mends slowly.
        return replace(
            fit, theta=(1 - _SOFTENING) * fit.theta + _SOFTENING * even_start(self.data, fit.layout)
        )

    def _is_pooled(self, scan: Scan) -> bool:
        """Whether the model that the scan fitted is the very one that is wanted."""
        is_whole = scan.shares is not None and len(scan.shares) == len(self.decays)
        is_plain = isinstance(self.method, Likelihood) and self.method.mask is None
        return is_whole and is_plain and self.data.record.n_streams == 1

    def _refine_pooled(self, scan: Scan) -> None:
        self.decays, shares = refine_pooled(sample(self.data, _POOLED_EVENTS), scan)
        baseline = per_exposure(self.data, (1 - shares.sum()) * self.data.record.counts)
        start = FitResult(False, 0, "it is only a start", np.empty(0))
        self.start = Fit(
            ParameterLayout.full(self.decays, 1), np.append(baseline, shares), np.zeros(1), start
        )

    def _refine(self, scan: Scan, data: FitData) -> None:
        if len(self.decays) > _MOST_REFINED_DECAYS or self._events_per_weight() < _REFINE_FROM:
            return
        least = 2 * THIN * self.method.count_weights(data.record.n_streams, len(self.decays))
        few, many = (sample(data, max(n_events, least)) for n_events in (_FEW_EVENTS, _MANY_EVENTS))
        if few.record.n_events > many.record.n_events / 3 or few.record.duration * self.decays.min() < 1000:
            few = many
        best = refine_decays(partial(self._refit, few), self._refit(few, self.decays, self.start), scan)
        if few is not many:
            best = extend_decays(
                partial(self._refit, many), best, many.record.n_events / few.record.n_events, scan
            )
        self.decays, self.start = best.decays, best.fit

    def _refit(self, data: FitData, decays: np.ndarray, start: Fit | None) -> Fit:
        """A fit to compare decays by. It has no prices, which would favour fast ones."""
        return self.method.fit(data, decays, Penalty(background=self.penalty.background), start, rough=True)

    def _score(self, decays: np.ndarray, penalty: Penalty) -> float:
        """The held-out score of a fit to the early events, which becomes the `start`."""
        key, (early, late) = (decays.tobytes(), penalty), self.data.held_out
        if key not in self._held_out:
            self.use(decays)
            fit = self.method.fit(early, decays, penalty, self.start, rough=True)
            self._held_out[key] = self.method.score(late, fit), fit
        score, self.start = self._held_out[key]
        return score

    def _can_hold_out(self) -> bool:
        return all(part.record.n_events for part in self.data.held_out)

    def _events_per_weight(self) -> float:
        record = self.data.record
        return record.n_events / max(self.method.count_weights(record.n_streams, len(self.decays)), 1)


def _offspring(fit: Fit, counts: np.ndarray) -> float:
    sources = fit.layout.sources
    return float(fit.theta[sources >= 0] @ counts[sources[sources >= 0]])


def _first_guess(name: str, record: Record) -> float:
    """About the noise in the score that each penalty works against."""
    mean_count = record.n_events / record.n_streams
    return {"l1": 2 * math.sqrt(mean_count), "l2": mean_count, "nuclear": 2 * math.sqrt(record.n_events)}[
        name
    ]
