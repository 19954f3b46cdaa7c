"""One small model of every form."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hawkes import HawkesModel
from hawkes.data.clock import Clock
from hawkes.models.baseline import constant_profile
from hawkes.models.model import model_of, parameters_of

BASELINE = np.array([0.5, 0.2, 0.0, 0.3])
PHI = np.array([[0.3, 0.0, 0.2, 0.0], [0.4, 0.1, 0.0, 0.0], [0.0, 0.5, 0.0, 0.1], [0.0, 0.0, 0.3, 0.2]])
W = np.array([[0.6, 0.3, 0.1, 0.0], [0.0, 0.1, 0.4, 0.5]])
H = np.array([[0.1, 0.0, 0.4, 0.3], [0.5, 0.2, 0.0, 0.1]])
DIAGONAL = np.array([0.1, 0.0, 0.3, 0.2])
BY_TARGET = np.array([0.5, 2.0, 1.0, 4.0])
THREE = [0.5 * PHI, 0.3 * PHI.T, 0.1 * np.eye(4)]

MODELS = {
    "dense": HawkesModel(BASELINE, PHI, 1.5),
    "dense, three decays": HawkesModel(BASELINE, THREE, [8.0, 1.0, 0.4]),
    "dense, by target": HawkesModel(BASELINE, PHI, BY_TARGET),
    "sparse": HawkesModel(BASELINE, sparse.csr_array(PHI), 1.5),
    "sparse, two decays by target": HawkesModel(
        BASELINE, [sparse.coo_matrix(matrix) for matrix in THREE[:2]], [BY_TARGET, BY_TARGET[::-1]]
    ),
    "low rank": HawkesModel.low_rank(BASELINE, W, H, 1.5, DIAGONAL),
    "low rank, two decays": HawkesModel.low_rank(
        BASELINE, [W / 2, H / 2], [H, W], [5.0, 0.5], [DIAGONAL, np.zeros(4)]
    ),
}


def seasonal(model, levels=((2.0, 0.5), (0.25, 1.5)), period=10.0, clock=Clock(), **changes):  # noqa: B008
    """The model with even streams on the first row of levels and odd ones on the last."""
    levels = np.array(levels, dtype=float)
    profile = replace(
        constant_profile(len(model.names), clock),
        groups=(np.arange(len(model.names)) % len(levels)).astype(np.int32),
        period=period,
        season_edges=np.linspace(0, period, levels.shape[1] + 1),
        season=levels,
        drift=np.ones((len(levels), 1)),
    )
    return changed(model, profile=profile, clock=clock, **changes)


def changed(model, **changes):
    """The model with fields that only a fit would set."""
    return model_of(replace(parameters_of(model), **changes))
