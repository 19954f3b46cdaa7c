"""The law of batches in a model file. docs/model-file.md has the format."""

import h5py
import numpy as np

from hawkes.io.hdf5.files import Damage, add_feature, get, put
from hawkes.models.batches.law import BatchLaw, Companions, Inheritance, by_class


def write_batches(group: h5py.Group, law: BatchLaw) -> None:
    add_feature(group, "batches")
    arrays = {"sizes": law.sizes, "chances": law.chances, "exponent": law.exponent, "unseen": law._unseen}
    arrays["weighted"] = np.int8(law._is_weighted)
    if (joint := law._companions) is not None:
        arrays |= {"groups": joint.groups, "spread": joint.spread, "companions": joint.chances}
    if law._inheritance is not None:
        arrays |= {"inherited": law._inheritance.chances, "fresh": law._inheritance.fresh}
    for name, values in arrays.items():
        put(group, name, values)


def read_batches(group: h5py.Group, names: tuple[str, ...], n_terms: int) -> BatchLaw:
    sizes, d = get(group, "sizes", np.int64, (-1,)), len(names)
    chances = get(group, "chances", float, (d, len(sizes)))
    exponent, unseen = (get(group, name, float, ()).item() for name in ("exponent", "unseen"))
    if not (
        len(sizes) and (np.diff(sizes, prepend=0) > 0).all() and sizes[-1] < 2**31 and abs(exponent) < 10
    ):
        raise Damage("its batches have impossible sizes, or an impossible exponent")
    if chances.min() < 0 or not np.allclose(chances.sum(axis=1), 1) or not 0 < unseen < 1:
        raise Damage("the chances of its batches do not add up to 1")
    is_weighted = bool(get(group, "weighted", np.int8, ()))
    companions = _read_companions(group, d) if "groups" in group else None
    inheritance = (
        _read_inheritance(group, by_class(sizes, chances), n_terms) if "inherited" in group else None
    )
    return BatchLaw(names, sizes, chances, exponent, unseen, is_weighted, companions, inheritance)


def _read_inheritance(group: h5py.Group, usual: np.ndarray, n_terms: int) -> Inheritance:
    fresh = get(group, "fresh", float, usual.shape)
    chances = get(group, "inherited", float, (len(usual), n_terms, usual.shape[1]))
    is_law = fresh.min() >= 0 and np.allclose(fresh.sum(axis=1, where=usual > 0), 1)
    if not (is_law and 0 <= chances.min() <= chances.max() < 1):
        raise Damage("its batches inherit their sizes with impossible chances")
    return Inheritance(chances, fresh)


def _read_companions(group: h5py.Group, d: int) -> Companions:
    groups, spread = get(group, "groups", np.int32, (d,)), get(group, "spread", float, (d,))
    chances = get(group, "companions", float, (d, d))
    is_peer = (groups[:, None] == groups) & ~np.eye(d, dtype=bool)
    are_chances = all(0 <= values.min() <= values.max() < 1 for values in (spread, chances))
    if not (are_chances and 0 <= groups.min() <= groups.max() < d and ((chances > 0) == is_peer).all()):
        raise Damage("its batches have impossible companions")
    return Companions(groups, spread, chances)
