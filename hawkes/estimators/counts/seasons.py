"""The baseline of counts: log-linear columns for seasons and a drift, and the `Profile` that they make."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import xlogy

from hawkes.data.bins import MISSING, YEAR, Bins, wall_stamps
from hawkes.data.clock import DAY, WEEK, Stamp
from hawkes.models.baseline import LEAST_LEVEL, Profile, constant_profile, period_origin

_HARMONICS, _PIECES = (1, 2, 4, 8, 16, 32), (2, 3, 5, 8, 16)
_DEGREES, _TREND_STEPS = (1, 2, 3), 1000
_MOST_CELLS, _SMOOTH_CELLS = 1440, 365
#: A season must come round this often to be told from one long burst.
_LEAST_TURNS = 2
_LEAST_BINS_PER_PIECE = 10
#: A year that goes with a shorter season is written into the drift, for so many years beyond the bins.
_YEARS_AHEAD = 20


@dataclass(frozen=True)
class Season:
    """Sines and cosines of so many `harmonics` of a period.

    With none, a level for each day of the week, and `weekend` harmonics of the day on Saturday and Sunday.
    """

    period: float
    harmonics: int = 0
    weekend: int = 0

    def columns(self, times: np.ndarray) -> np.ndarray:
        """At these wall-clock times, in units since a period began."""
        if not self.harmonics:
            days = (times // DAY % 7).astype(int)
            levels = np.eye(7)[days] - 1 / 7
            if not self.weekend:
                return levels
            return np.hstack([levels, Season(DAY, self.weekend).columns(times) * (days >= 5)[:, None]])
        angles = 2 * np.pi * np.outer(times / self.period % 1, np.arange(1, self.harmonics + 1))
        return np.hstack([np.cos(angles), np.sin(angles)])

    @property
    def size(self) -> int:
        return 2 * self.harmonics or 7 + 2 * self.weekend


@dataclass(frozen=True, eq=False)
class BaselineTerms:
    """Seasons, and a drift: a smooth trend, and steps at some bins."""

    bins: Bins
    seasons: tuple[Season, ...] = ()
    cuts: tuple[int, ...] = ()  # the bins at which the drift takes a new level
    degree: int = 0  # of the trend, a polynomial in time

    def with_season(self, season: Season) -> "BaselineTerms":
        seasons = [*(s for s in self.seasons if s.period != season.period), season]
        return replace(self, seasons=tuple(sorted(seasons, key=lambda s: s.period)))

    @property
    def span(self) -> float:
        return float(self.bins.edges[-1, 1] - self.bins.edges[0, 0]) / self.bins.clock.stamps_per_unit

    def ladder(self, period: float) -> list[Season]:
        """Ever more detailed seasons of a period, as far as the bins can show them."""
        width = self.bins.spacing.width
        if period == WEEK and self.bins.clock.is_datetime and width <= DAY:
            return [Season(WEEK, weekend=n) for n in (0, *(day.harmonics for day in self.ladder(DAY)))]
        most = int(period / width / 2 + 1e-6)
        return [Season(period, n) for n in sorted({min(n, most) for n in _HARMONICS} - {0})]

    def likely_periods(self) -> list[float]:
        """Those of the calendar that come round often enough; for plain numbers, the spectrum's main line."""
        periods = [DAY, WEEK, YEAR] if self.bins.clock.is_datetime else _spectral_line(self.bins)
        return [period for period in periods if self.span >= 0.99 * _LEAST_TURNS * period]

    def trends(self) -> list["BaselineTerms"]:
        has_room = len(self.bins) >= 2 * _LEAST_BINS_PER_PIECE
        return [replace(self, degree=degree) for degree in _DEGREES if has_room]

    def drifts(self) -> list["BaselineTerms"]:
        """With ever more steps, each where it best divides the counts of all streams: binary segmentation.

        A level lasts whole turns of the longest season, counted back from the end, so that the drift cannot
        take the season's place.
        """
        bins, seen = self.bins, self.bins.table != MISSING
        ages = (bins.edges[-1, 1] - bins.edges[:, 1]) / bins.clock.stamps_per_unit + bins.spacing.width / 2
        turns = np.minimum(ages // self.turn, max(round(self.span / self.turn) - 1, 0))
        places = np.flatnonzero(np.diff(turns)) + 1
        found = np.append(0, (bins.table * seen).sum(axis=1).cumsum())
        expected = np.append(0, (seen @ (bins.counts / np.maximum(seen.sum(axis=0), 1)) + 1e-9).cumsum())

        def fit(lo: np.ndarray, hi: np.ndarray) -> np.ndarray:
            return xlogy(
                found[hi] - found[lo], (found[hi] - found[lo] + 1e-9) / (expected[hi] - expected[lo])
            )

        cuts, ladder = np.array([0, len(bins)]), []
        while len(cuts) <= _PIECES[-1]:
            after = cuts.searchsorted(places)
            has_room = np.minimum(places - cuts[after - 1], cuts[after] - places) >= _LEAST_BINS_PER_PIECE
            places, after = places[has_room], after[has_room]
            if not len(places):
                break
            lo, hi = cuts[after - 1], cuts[after]
            cuts = np.sort(
                np.append(cuts, places[np.argmax(fit(lo, places) + fit(places, hi) - fit(lo, hi))])
            )
            ladder.append(replace(self, cuts=tuple(cuts[1:-1].tolist())))
        return [terms for terms in ladder if len(terms.cuts) + 1 in _PIECES or terms is ladder[-1]]

    @property
    def turn(self) -> float:
        return max([self.bins.spacing.width, *(season.period for season in self.seasons)])

    @property
    def drift_edges(self) -> np.ndarray:
        """Where the drift takes a new level. The trend is a flight of many small steps."""
        stride = -(-len(self.bins) // _TREND_STEPS)
        return self.bins.edges[
            sorted({*self.cuts, *range(stride, len(self.bins) * (self.degree > 0), stride)}), 0
        ]

    def _times(self, stamps: np.ndarray) -> np.ndarray:
        clock = self.bins.clock
        return (wall_stamps(clock, stamps) - period_origin(clock)) / clock.stamps_per_unit

    @cached_property
    def _middles(self) -> np.ndarray:
        return self._times(self.bins.edges[:, 0]) + self.bins.lengths / 2

    @cached_property
    def columns(self) -> np.ndarray:
        """(T, c): the seasons' in turn, then the drift's."""
        pieces = self._piece_columns(self.bins.edges[:, 0])
        return np.hstack([*(season.columns(self._middles) for season in self.seasons), pieces])

    def _piece_columns(self, stamps: np.ndarray) -> np.ndarray:
        """The trend's, then the steps'. Beyond the bins, both keep their last level."""
        starts, n = self.bins.edges[:, 0], len(self.cuts) + 1
        steps = (np.eye(n) - 1 / n)[starts[list(self.cuts)].searchsorted(stamps, "right"), : n * (n > 1)]
        if not self.degree:
            return steps
        edges = self.drift_edges
        places = (np.append(starts[0], edges)[edges.searchsorted(stamps, "right")] - starts[0]) / (
            starts[-1] - starts[0]
        )
        return np.hstack([legvander(2 * places - 1, self.degree)[:, 1:], steps])

    def drift_step(self, shape: np.ndarray) -> float:
        """The drift as a random walk in logarithms: the standard deviation of a step per turn."""
        own = shape[sum(season.size for season in self.seasons) :]
        # A trend of degree n counts as n steps.
        trend = legvander(np.linspace(-1, 1, self.degree + 1), self.degree)[:, 1:] @ own[: self.degree]
        squares = sum((np.diff(part, axis=0) ** 2).mean(axis=1).sum() for part in (trend, own[self.degree :]))
        return float(np.sqrt(squares / max(self.span / self.turn - 1, 1)))

    def profile(self, shape: np.ndarray, closes: bool) -> Profile | None:
        """exp(columns @ shape) at all times. If it `closes`, hours and weekdays without a bin are closed."""
        bins, clock, n_shapes = self.bins, self.bins.clock, shape.shape[1]
        *parts, levels = np.split(shape, np.cumsum([season.size for season in self.seasons], dtype=int))
        closed = self.closed_parts() if closes else {}
        periods = sorted({*closed, *(season.period for season in self.seasons)})
        if not periods and not len(levels):
            return None
        # A year holds no whole number of weeks, so the two cannot share one period.
        slow = YEAR if len(periods) > 1 and periods[-1] == YEAR else None

        def factor(times: np.ndarray, is_slow: bool) -> np.ndarray:
            pairs = zip(self.seasons, parts, strict=True)
            logs = [
                season.columns(times) @ part for season, part in pairs if (season.period == slow) == is_slow
            ]
            return np.exp(np.minimum(sum(logs, np.zeros((len(times), n_shapes))), 100)).T

        edges = self.drift_edges
        if slow:
            last = clock.shift(bins.edges[-1, 1].item(), _YEARS_AHEAD * YEAR)
            edges = np.union1d(edges, np.arange(bins.edges[0, 0], last, clock.span(DAY))[1:])
        starts = np.append(bins.edges[0, 0], edges)
        drift = np.exp(self._piece_columns(starts) @ levels).T * factor(self._times(starts) + DAY / 2, True)
        groups = np.arange(bins.n_streams, dtype=np.int32) % n_shapes
        flat = replace(constant_profile(bins.n_streams, clock), groups=groups, season=np.ones((n_shapes, 1)))
        profile = replace(flat, drift_edges=edges, drift=drift)
        if not periods:
            return profile
        period = periods[-2 if slow else -1]
        origin, cells = self._cells(period)
        middles = (origin - period_origin(clock)) / clock.stamps_per_unit + (cells[1:] + cells[:-1]) / 2
        season = factor(middles, False)
        for length, is_seen in closed.items():
            season *= is_seen[(middles / length % 1 * len(is_seen)).astype(int)]
        season = np.maximum(season, LEAST_LEVEL * season.mean(axis=1, keepdims=True))
        return replace(profile, period=period, origin=origin, season_edges=cells, season=season)

    def _cells(self, period: float) -> tuple[Stamp, np.ndarray]:
        """A wall-clock stamp at which a period starts, and the edges of its cells: the bins', if they fit."""
        clock, width = self.bins.clock, self.bins.spacing.width
        n_cells, origin = period / width, period_origin(clock)
        if self.bins.spacing.calendar == "months" or abs(n_cells - round(n_cells)) > 1e-6:
            return origin, np.linspace(0, period, _SMOOTH_CELLS + 1)
        origin += (wall_stamps(clock, self.bins.edges[:1, 0]).item() - origin) % clock.span(width)
        return origin, np.linspace(
            0, period, min(round(n_cells), _MOST_CELLS * (7 if period == WEEK else 1)) + 1
        )

    def closed_parts(self) -> dict[float, np.ndarray]:
        """For the day and the week, which of their equal parts ever have a bin, if some never do."""
        width, found = self.bins.spacing.width, {}
        if not self.bins.clock.is_datetime or DAY % width:
            return {}
        for period, n_parts in ((DAY, min(round(DAY / width), _MOST_CELLS)), (WEEK, 7)):
            is_seen = np.bincount((self._middles / period % 1 * n_parts).astype(int), minlength=n_parts) > 0
            if self.span > _LEAST_TURNS * period and not is_seen.all():
                found[period] = is_seen
        return found

    def described(self) -> str:
        names = {DAY: "daily", WEEK: "weekly", YEAR: "yearly"} if self.bins.clock.is_datetime else {}
        show = self.bins.clock.show_duration
        parts = [names.get(season.period, f"period {show(season.period)}") for season in self.seasons]
        return " + ".join(parts + ["drift"] * bool(len(self.drift_edges))) or "constant"


def _spectral_line(bins: Bins) -> list[float]:
    """The period of the strongest peak that stands out from the spectrum around it, if there is one."""
    from scipy.fft import rfft
    from scipy.ndimage import median_filter
    from scipy.optimize import minimize_scalar

    steps = np.rint((bins.edges[:, 0] - bins.edges[0, 0]) / bins.spacing.width).astype(np.int64)
    n, padding = int(steps[-1]) + 1, 16
    if not 16 <= n <= 100 * len(bins):
        return []
    roots, series = np.sqrt(np.maximum(bins.table, 0).sum(axis=1)), np.zeros(n)
    series[steps] = roots - roots.mean()
    power = np.abs(rfft(series, padding * n)) ** 2
    # Without a line, the power is exponential about its local mean, which is the median over log 2.
    noise = median_filter(power[::padding], 31, mode="mirror").repeat(padding)[: len(power)] / np.log(2)
    is_line = (power > (np.log(n) + 2) * noise) & (np.arange(len(power)) >= 3 * padding)
    if not is_line.any():
        return []
    peak = int(np.argmax(power * is_line))

    def misfit(period: float) -> float:
        """Twice the negative log-likelihood of a season of that period, under the noise around the peak."""
        columns = Season(period, int(np.clip(period / 2, 1, 4))).columns(steps)
        columns = np.column_stack([columns, legvander(2 * steps / n - 1, _DEGREES[-1])])
        errors = roots - columns @ np.linalg.lstsq(columns, roots, rcond=1e-6)[0]
        return float(errors @ errors) * len(steps) / max(noise[peak], 1e-12)

    bounds = padding * n / (peak + padding / 4), padding * n / (peak - padding / 4)
    period = minimize_scalar(misfit, bounds=bounds, options={"xatol": 1e-3 * (bounds[1] - bounds[0])}).x
    if period < 2 or misfit(round(period)) - misfit(period) < np.log(n):  # whole bins, unless they slip
        period = round(period)
    return [float(period) * bins.spacing.width]
