from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import hawkes
from hawkes import HawkesError, HawkesModel
from hawkes.data.clock import Clock
from hawkes.models.model import parameters_of
from tests.models.small_models import MODELS, PHI, changed, seasonal

FIXTURE = Path(__file__).parents[1] / "fixtures" / "model-v1.h5"
END = 1_700_000_000_123_456_789


def fitted(model):
    """With every field that a fit can set."""
    closed = np.array([[END - 10**12, END - 10**11]])
    clock, names = Clock("datetime", "Europe/Paris"), ("007", "7", "=é", "")
    model = seasonal(model, clock=clock, names=names, end=END, mean_weight=2.5, closed=closed)
    drift = {"drift_edges": np.array([END - 5]), "drift": np.array([[1.0, 2.0], [0.5, 1.0]])}
    return changed(model, profile=replace(model.profile, origin=4 * 86_400 * 10**9, **drift))


def assert_same(found, expected):
    assert type(found) is type(expected)
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(found, field.name), getattr(expected, field.name))
    elif isinstance(expected, tuple):
        for pair in zip(found, expected, strict=True):
            assert_same(*pair)
    elif sparse.issparse(expected):
        assert_same(found.toarray(), expected.toarray())
    else:
        assert_array_equal(found, expected, strict=True)


@pytest.fixture
def path(tmp_path):
    fitted(MODELS["sparse"]).save(tmp_path / "model.h5")
    return tmp_path / "model.h5"


@pytest.mark.parametrize(
    "model",
    [
        *MODELS.values(),
        *map(fitted, MODELS.values()),
        HawkesModel(1, PHI, None),
        HawkesModel(1, sparse.csr_array((3, 3)), 1),
        changed(MODELS["dense"], baseline=-np.ones(4), end=0.1, closed=np.empty((0, 2))),
    ],
)
def test_every_field_comes_back_exactly(model, path):
    model.save(path)
    assert_same(parameters_of(hawkes.load(path)), parameters_of(model))


def test_the_first_format_still_opens():
    assert_same(parameters_of(hawkes.load(FIXTURE)), parameters_of(fitted(MODELS["low rank"])))


def test_files_that_are_not_models(path, tmp_path):
    other = tmp_path / "other.h5"
    with pytest.raises(HawkesError, match="no such file"):
        hawkes.load(other)
    for content, message in [
        (b"", "empty"),
        (b"a,b\n", "not an HDF5"),
        (path.read_bytes()[:-9], "truncated"),
    ]:
        other.write_bytes(content)
        with pytest.raises(HawkesError, match=message):
            hawkes.load(other)
    h5py.File(other, "w").close()
    with pytest.raises(HawkesError, match="hawkes did not write"):
        hawkes.load(other)
    MODELS["dense"].simulate(5, out=other)
    with pytest.raises(HawkesError, match=r"hawkes\.read"):
        hawkes.load(other)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("format_version", 3, "newer"),
        ("kind", "power-law", "kind 'power-law'"),
        ("form", "banded", "its form is 'banded'"),
        ("clock", "lunar", "its clock is 'lunar'"),
        ("/baseline", np.ones(3), "wrong shape"),
        ("/baseline", np.full(4, np.nan), "NaN"),
        ("/baseline", h5py.ExternalLink("other.h5", "/baseline"), "never followed"),
        ("/terms/0/decay", -1.0, "not positive"),
        ("/terms/0/targets", np.full(8, 4), "damaged"),
        ("/profile/groups", np.full(4, 2), "impossible"),
        ("/end", 0.5, "holds float64"),
    ],
)
def test_impossible_contents(path, name, value, message):
    with h5py.File(path, "r+") as file:
        holder = file if name.startswith("/") else file.attrs
        del holder[name]
        holder[name] = value
    with pytest.raises(HawkesError, match=message):
        hawkes.load(path)


def test_a_changed_byte_is_noticed_or_harmless(path):
    content, original = path.read_bytes(), parameters_of(hawkes.load(path))
    n_refused = 0
    for place in range(0, len(content), 61):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x10]) + content[place + 1 :])
        try:
            assert_same(parameters_of(hawkes.load(path)), original)
        except HawkesError:
            n_refused += 1
    assert n_refused > 20
