"""What a model that was fitted to counts knows of them, and its place in a model file."""

from dataclasses import dataclass

import h5py
import numpy as np

from hawkes.data.bins import Spacing
from hawkes.io.hdf5.files import Damage, get, put
from hawkes.io.store.counts import read_spacing, write_spacing
from hawkes.models.baseline import Profile


@dataclass(frozen=True, eq=False)
class Binning:
    """The bins, the noise beyond Poisson's, and how far the baseline may wander after the fit."""

    spacing: Spacing
    dispersion: np.ndarray  # (d,) ≥ 1: the variance of a count over its mean, given all its causes
    turn: float = 0.0  # in units: the longest season, or else a bin. A future's level changes this often
    drift_step: float = 0.0  # the standard deviation of a lasting change of the level, in logarithms
    turn_spread: float = 0.0  # and of one that lasts for its turn alone
    gain: Profile | None = None  # a season of the excitation, with the mean 1 over the fitted events
    rates: np.ndarray | None = None  # (d,) the mean rates, at which the memory starts after closed bins


def write_binning(group: h5py.Group, binning: Binning) -> None:
    write_spacing(group, binning.spacing)
    if binning.rates is not None:
        put(group, "rates", binning.rates)
    put(group, "dispersion", binning.dispersion)
    put(group, "level", [binning.turn, binning.drift_step, binning.turn_spread])


def read_binning(group: h5py.Group, d: int, gain: Profile | None) -> Binning:
    dispersion, level = get(group, "dispersion", float, (d,)), get(group, "level", float, (3,))
    turn, step, spread = level.tolist()
    if dispersion.min() < 1 or level.min() < 0 or (step + spread and not turn):
        raise Damage("its dispersion is below 1, or its level changes in an impossible way")
    rates = np.abs(get(group, "rates", float, (d,))) if "rates" in group else None
    return Binning(read_spacing(group), dispersion, turn, step, spread, gain, rates)
