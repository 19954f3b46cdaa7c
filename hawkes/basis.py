"""The shapes that a response may take, for an estimator's `basis=` or a `HawkesModel`'s."""

from hawkes.models.bases import Gamma, PowerLaw, Steps
from hawkes.models.basis import Exponentials

__all__ = ["Exponentials", "Gamma", "PowerLaw", "Steps"]
