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
    drift_length: float = 0.0  # in units: the time between the drift's random steps. 0 if there is no drift
    drift_step: float = 0.0  # the standard deviation of a step, in logarithms
    gain: Profile | None = None  # a season of the excitation, with the mean 1 over the fitted events


def write_binning(group: h5py.Group, binning: Binning) -> None:
    write_spacing(group, binning.spacing)
    put(group, "dispersion", binning.dispersion)
    put(group, "drift", [binning.drift_length, binning.drift_step])


def read_binning(group: h5py.Group, d: int, gain: Profile | None) -> Binning:
    dispersion, drift = get(group, "dispersion", float, (d,)), get(group, "drift", float, (2,))
    if dispersion.min() < 1 or drift.min() < 0:
        raise Damage("its dispersion is below 1, or its drift is negative")
    return Binning(read_spacing(group), dispersion, float(drift[0]), float(drift[1]), gain)
