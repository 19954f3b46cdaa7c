"""Roughly how much memory fits need, from what they were measured to allocate."""

from hawkes.data.record import Record
from hawkes.estimators.clustering.links import MOST_DENSE_STREAMS

_WORKING_BYTES = 16 << 20
# For each pair of streams, or for each stream; the fits at two decays, the low-rank one at rank 12.
_CLUSTER_PAIR, _CLUSTER_STREAM, _LOW_RANK_STREAM, _FULL_PAIR = 100, 8000, 12_000, 40


def fit_bytes(record: Record) -> dict[str, int]:
    """The bytes of the events if they are held in memory, and those that each kind of fit adds."""
    d = record.n_streams
    return {
        "events": len(record.stamps) * (12 if record.weights is None else 20),
        "cluster": _WORKING_BYTES + _CLUSTER_PAIR * min(d, MOST_DENSE_STREAMS) ** 2 + _CLUSTER_STREAM * d,
        "low_rank": _WORKING_BYTES + _LOW_RANK_STREAM * d,
        "full": _WORKING_BYTES + _FULL_PAIR * d**2,
    }
