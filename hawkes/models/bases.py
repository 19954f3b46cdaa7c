"""The bases that are not exponential: power laws, delayed bumps and steps.

A setting that is "auto" is chosen by a fit, whose model then holds a basis with numbers only.
"""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from hawkes.data.clock import as_duration
from hawkes.errors import HawkesError
from hawkes.models.basis import Basis, Recursion
from hawkes.models.weights import read_only
from hawkes.plurals import counted
from hawkes.setting_checks import checked_amount, checked_count, is_auto

#: The spacing of a power law's decays, in their logarithm. The mixture then ripples by under 0.1% at the
#: exponent 1.5, by 1% at 3, and by 3% at `MOST_EXPONENT`.
_SPACING = 0.9
MOST_EXPONENT, MOST_ORDER = 5.0, 128
#: A power law's `longest` is at most this many cutoffs, which bounds its cost.
MOST_CUTOFFS = 1e15


class Shapes(Basis):
    """A basis that is a dataclass of its settings, and is saved as those."""

    kind: ClassVar[str]
    #: The settings that define the shapes. Others only guide a fit in choosing those.
    defining: ClassVar[tuple[str, ...]]

    @property
    def unsettled(self) -> list[str]:
        return [name for name in self.defining if is_auto(getattr(self, name))]

    def __repr__(self) -> str:
        given = {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
        shown = (f"{name}={_shown(value)}" for name, value in given.items() if not is_auto(value))
        return f"{type(self).__name__}({', '.join(shown)})"

    def __eq__(self, other: object) -> bool:
        names = [field.name for field in fields(self)]  # type: ignore[arg-type]
        return type(other) is type(self) and all(
            np.array_equal(getattr(self, name), getattr(other, name)) for name in names
        )

    def __hash__(self) -> int:
        return hash(repr(self))

    def _check(self, name: str, check: Any) -> None:
        if not is_auto(value := getattr(self, name)):
            vars(self)[name] = check(value, name)


class Mixture(Shapes):
    """Shape m is Σ_u mixing[m, u] × (the time through chain u of the `recursion`)."""

    @property
    @abstractmethod
    def recursion(self) -> Recursion: ...

    @property
    @abstractmethod
    def mixing(self) -> np.ndarray: ...

    def __len__(self) -> int:
        return len(self.mixing)

    def density(self, lags: np.ndarray) -> np.ndarray:
        return self.recursion.density(lags) @ self.mixing.T

    def cdf(self, lags: np.ndarray) -> np.ndarray:
        return self.recursion.cdf(lags) @ self.mixing.T

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        decays = np.column_stack([rng.choice(self.recursion.decays, size, p=row) for row in self.mixing])
        return rng.standard_gamma(self.recursion.order, decays.shape) / decays

    @property
    def reach(self) -> float:
        return float(self.recursion.reaches.max())


@dataclass(frozen=True, eq=False, repr=False)
class PowerLaw(Mixture):
    """A response in proportion to `(cutoff + lag) ** -exponent × exp(−lag / longest)`: Omori's law.

    It is a fixed mixture of exponentials, between two and three for each factor of ten in lag.

    Args:
        exponent: How fast the response falls. Above 0, and at most 5.
        cutoff: The lag below which it is level. A list gives a shape for each, so that pairs can differ.
        longest: The lag beyond which it dies out. A model that is built by hand takes a million cutoffs.
    """

    exponent: Any = "auto"
    cutoff: Any = "auto"
    longest: Any = "auto"

    kind, defining = "power-law", ("exponent", "cutoff", "longest")

    def __post_init__(self) -> None:
        self._check("exponent", checked_amount)
        self._check("cutoff", _one_or_more)
        self._check("longest", as_duration)
        if not (is_auto(self.exponent) or 0 < self.exponent <= MOST_EXPONENT):
            raise HawkesError(f"The exponent must be above 0 and at most 5, not {self.exponent:g}.")
        if not (is_auto(self.cutoff) or is_auto(self.longest)) and not (
            np.max(self.cutoff) <= self.longest <= MOST_CUTOFFS * np.min(self.cutoff)
        ):
            raise HawkesError(
                f"A power law's longest lag must be 1 to {MOST_CUTOFFS:g} times its cutoff, but they are "
                f"{self.longest:g} and {_shown(self.cutoff)}."
            )

    @cached_property
    def _grid(self) -> np.ndarray:
        """The β of (c + t)⁻ᵖ ∝ ∫ βᵖ exp(−βc) exp(−βt) d log β. The first stands for all the slower ones."""
        top = np.log(30 * self.longest / np.min(self.cutoff)) / _SPACING
        grid = np.exp(_SPACING * np.arange(-3, np.ceil(top))) / self.longest
        return np.append(grid[0] / 4, grid)

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self._grid + 1 / self.longest)

    @property
    def mixing(self) -> np.ndarray:
        return self.mixing_at(self.exponent, self.cutoff)

    def mixing_at(self, exponent: float, cutoff: Any) -> np.ndarray:
        """The mixing of a nearby power law, on this one's decays."""
        heights = (self._grid * self.longest) ** exponent
        heights[0] = heights[1] / np.expm1(exponent * _SPACING)
        areas = heights * np.exp(-np.outer(cutoff, self._grid)) / self.recursion.decays
        return areas / areas.sum(axis=1, keepdims=True)

    def summary(self) -> str:
        return f"a power law of exponent {self.exponent:.3g}"


class Bumps(Shapes):
    """Shapes that each cover a range of lags, in ascending order. Unlike an exponential's, the rest of such
    a delay depends on its age."""

    @abstractmethod
    def survival(self, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        """The share of each of these shapes that comes after its lag. The two arrays broadcast."""

    @abstractmethod
    def sample_after(self, rng: np.random.Generator, shapes: np.ndarray, ages: Any = None) -> np.ndarray:
        """A delay from each of these shapes, given that it exceeds its age."""

    @property
    @abstractmethod
    def delay_law(self) -> tuple[int, np.ndarray, np.ndarray]:
        """(order, scales, shifts): a delay is scales[m] × (shifts[m] + x), where x is the sum of so many
        standard exponential numbers, or uniform on (0, 1) for the order 0."""

    def sample(self, rng: np.random.Generator, size: int) -> np.ndarray:
        return self.sample_after(rng, np.tile(np.arange(len(self)), (size, 1)))


@dataclass(frozen=True, eq=False, repr=False)
class Gamma(Bumps, Mixture):
    """Delayed bumps: gamma densities, each the time through a chain of `order` exponential stages.

    Args:
        delays: The mean delay of each bump: one, or an ascending list.
        order: A bump's standard deviation is its delay over √order. A model that is built by hand takes 4.
    """

    delays: Any = "auto"
    order: Any = "auto"

    kind, defining = "gamma", ("delays", "order")

    def __post_init__(self) -> None:
        self._check("delays", _ascending)
        self._check("order", checked_count)
        if not is_auto(self.order) and self.order > MOST_ORDER:
            raise HawkesError(f"The order must be at most {MOST_ORDER}. For a sharper response, use Steps.")

    @cached_property
    def recursion(self) -> Recursion:
        return Recursion(self.order / self.delays, order=self.order)

    @property
    def mixing(self) -> np.ndarray:
        return np.eye(len(self.delays))

    def survival(self, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        from scipy.special import gammaincc

        return gammaincc(self.order, self.recursion.decays[shapes] * lags)

    def sample_after(self, rng: np.random.Generator, shapes: np.ndarray, ages: Any = None) -> np.ndarray:
        from scipy.special import gammainccinv

        if ages is None:
            return rng.standard_gamma(self.order, shapes.shape) / self.recursion.decays[shapes]
        tails = (1 - rng.random(shapes.shape)) * self.survival(shapes, ages)
        return np.maximum(gammainccinv(self.order, tails) / self.recursion.decays[shapes], ages)

    @property
    def delay_law(self) -> tuple[int, np.ndarray, np.ndarray]:
        return self.order, self.delays / self.order, np.zeros(len(self))

    def summary(self) -> str:
        return f"{counted(len(self), 'gamma bump')} of order {self.order}"


@dataclass(frozen=True, eq=False, repr=False)
class Steps(Bumps):
    """A response that is level between `edges` of lag, and so assumes no form.

    Args:
        edges: Ascending lags, usually from 0. By default, they are spaced evenly in the logarithm.
        shortest: Where the first step ends. By default, at the shortest 1% of the gaps between events.
        longest: Where the last ends. By default at 30 of a stream's mean gaps, or where the response does.
        count: By default four for each factor of ten, or fewer among many streams.
    """

    edges: Any = "auto"
    _: KW_ONLY
    shortest: Any = "auto"
    longest: Any = "auto"
    count: Any = "auto"

    kind, defining = "steps", ("edges",)

    def __post_init__(self) -> None:
        self._check("edges", _edges)
        self._check("shortest", as_duration)
        self._check("longest", as_duration)
        self._check("count", lambda count, name: checked_count(count, name, least=2))
        if not (is_auto(self.edges) or all(map(is_auto, (self.shortest, self.longest, self.count)))):
            raise HawkesError("Give Steps its edges, or else any of shortest, longest and count.")

    def __len__(self) -> int:
        return len(self.edges) - 1

    def density(self, lags: np.ndarray) -> np.ndarray:
        ages = np.asarray(lags)[..., None]
        return ((ages > self.edges[:-1]) & (ages <= self.edges[1:])) / np.diff(self.edges)

    def cdf(self, lags: np.ndarray) -> np.ndarray:
        return np.clip((np.asarray(lags)[..., None] - self.edges[:-1]) / np.diff(self.edges), 0, 1)

    @property
    def reach(self) -> float:
        return float(self.edges[-1])

    def survival(self, shapes: np.ndarray, lags: np.ndarray) -> np.ndarray:
        return np.clip((self.edges[shapes + 1] - lags) / np.diff(self.edges)[shapes], 0, 1)

    def sample_after(self, rng: np.random.Generator, shapes: np.ndarray, ages: Any = None) -> np.ndarray:
        earliest = self.edges[shapes] if ages is None else np.maximum(self.edges[shapes], ages)
        return rng.uniform(earliest, self.edges[shapes + 1])

    @property
    def delay_law(self) -> tuple[int, np.ndarray, np.ndarray]:
        return 0, np.diff(self.edges), self.edges[:-1] / np.diff(self.edges)

    def summary(self) -> str:
        return counted(len(self), "step")


KINDS: dict[str, type[Shapes]] = {basis.kind: basis for basis in (PowerLaw, Gamma, Steps)}


def planted(basis: Basis) -> Basis:
    """The basis of a model that is built by hand, where there are no data to choose its settings."""
    if isinstance(basis, PowerLaw) and basis.unsettled == ["longest"]:
        return PowerLaw(basis.exponent, basis.cutoff, 1e6 * np.max(basis.cutoff))
    if isinstance(basis, Gamma) and basis.unsettled == ["order"]:
        return Gamma(basis.delays, 4)
    if needed := [name for name in basis.unsettled if name not in ("longest", "order")]:
        raise HawkesError(
            f"Only a fit can choose the {' and '.join(needed)} of {type(basis).__name__}. Give numbers for "
            "a model that you build."
        )
    return basis


def _listed(values: Any) -> list:
    return list(values) if isinstance(values, list | tuple | range) or np.ndim(values) else [values]


def _ascending(values: Any, name: str) -> np.ndarray:
    lags = np.array([as_duration(value, name) for value in _listed(values)])
    if not len(lags) or (np.diff(lags) <= 0).any():
        raise HawkesError(f"The {name} must be one or more lengths of time in rising order, not {values!r}.")
    return read_only(lags)


def _one_or_more(values: Any, name: str) -> Any:
    lags = _ascending(values, name)
    return lags if len(lags) > 1 else float(lags[0])


def _edges(values: Any, name: str) -> np.ndarray:
    if len(given := _listed(values)) < 2:
        raise HawkesError(f"Steps need two or more edges, not {values!r}. For so many steps, give count=.")
    starts_at_zero = not given[0] or (isinstance(given[0], str) and given[0] == "0")
    return (
        read_only(np.append(0.0, _ascending(given[1:], name))) if starts_at_zero else _ascending(given, name)
    )


def _shown(value: Any) -> str:
    if not np.ndim(value):
        return f"{value:.4g}"
    lags = [f"{lag:.4g}" for lag in value]
    return f"[{', '.join(lags if len(lags) <= 6 else [*lags[:2], '…', lags[-1]])}]"
