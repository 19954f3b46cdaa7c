import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from hawkes import Events, HawkesError, HawkesModel
from hawkes.models import export
from tests.models.small_models import BASELINE, DIAGONAL, MODELS, PHI, H, W, changed

NAMES = ["007", "=1+1", '<a href="x">&', "NA"]


def test_a_model_cannot_be_changed():
    source = PHI.copy()
    model = changed(HawkesModel(BASELINE, source, 1.5), baseline=BASELINE.copy())
    source[:] = 0
    model.names.append("more")
    assert (model.names, model.infectivity.sum()) == (["0", "1", "2", "3"], PHI.sum())
    with pytest.raises(AttributeError, match="immutable"):
        model.decay = 2
    copies = {form: pickle.loads(pickle.dumps(each)) for form, each in MODELS.items()}
    for array in (
        model.baseline,
        model.infectivity,
        copies["dense, by target"].decay,
        copies["dense"].terms[0].matrix,
        copies["sparse"].terms[0].matrix.indices,
        copies["low rank"].terms[0].matrix.w,
    ):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 1


def test_what_a_model_says_of_itself():
    model = MODELS["low rank"]
    assert repr(model) == "<HawkesModel: 4 streams, rank 2, decay 1.5, branching ratio 0.602>"
    assert_allclose(model.infectivity, W.T @ H + np.diag(DIAGONAL))
    assert (model.decay, model.profile, model.closed.shape) == (1.5, None, (0, 2))
    assert MODELS["dense, three decays"].decay.tolist() == [8, 1, 0.4]


@pytest.mark.parametrize(("matrix", "ratio"), [(np.roll(np.eye(400), 1, 0), 1), (np.eye(400, k=1), 0)])
def test_the_branching_ratio_of_a_long_ring_or_chain(matrix, ratio):
    model = HawkesModel(1, sparse.csr_array(0.7 * matrix), 1)
    assert model.branching_ratio == pytest.approx(0.7 * ratio, abs=1e-6)


@pytest.mark.parametrize(
    ("adjacency", "decays"),
    [
        (PHI, 2.0),
        (PHI, np.full((4, 4), 2.0)),
        (PHI, 1.0 + np.arange(16).reshape(4, 4) % 3),
        (np.dstack([PHI / 2, PHI.T / 3]), [1.0, 5.0]),
    ],
)
def test_tick_s_arrays_give_tick_s_kernels(adjacency, decays):
    model, jumps = HawkesModel.from_tick(BASELINE, adjacency, decays), adjacency * np.array(decays)
    expected = (jumps * np.exp(-0.3 * np.array(decays))).reshape(4, 4, -1).sum(axis=2)
    for source in range(4):
        assert_allclose(model.intensity(Events([0.0], [source]), 0.3), BASELINE + expected[:, source])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, np.ones((2, 3)), 1), "d × d"),
        (([1, 2, 3], PHI, 1), "baseline has shape"),
        ((1, -PHI, 1), "not negative"),
        ((np.nan, PHI, 1), "finite"),
        ((1, PHI, 0), "must be positive"),
        ((1, PHI, [1, 2]), "does not fit"),
        ((1, "many", 1), "real numbers"),
        ((1, PHI, 1, "abcd"), "not the text"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(HawkesError, match=message):
        HawkesModel(*arguments)


@pytest.mark.parametrize("form", MODELS)
@pytest.mark.parametrize("min_weight", [0, 0.15])
def test_the_table_holds_the_infectivity(form, min_weight, monkeypatch):
    monkeypatch.setattr("hawkes.models.weights._BLOCK_ENTRIES", 7)
    frame, matrix = MODELS[form].to_frame(min_weight=min_weight), MODELS[form].infectivity
    assert frame.weight.is_monotonic_decreasing
    assert len(frame) == ((matrix > 0) & (matrix >= min_weight)).sum()
    assert_allclose(frame.weight, matrix[frame.target.astype(int), frame.source.astype(int)])


def test_names_stay_text_in_every_export(tmp_path):
    model = HawkesModel(BASELINE, PHI, 1, NAMES)
    model.to_graphml(tmp_path / "model.graphml")
    read = nx.read_graphml(tmp_path / "model.graphml")
    assert dict(read.nodes(data="baseline")) == dict(zip(NAMES, BASELINE, strict=True))
    assert_array_equal(nx.to_numpy_array(read, NAMES).T, PHI)
    model.to_csv(tmp_path / "model.csv")
    table = pd.read_csv(tmp_path / "model.csv", dtype=str, keep_default_na=False)
    assert set(table.source) == {"007", "'=1+1", '<a href="x">&', "NA"}
    with pytest.raises(HawkesError, match="control character"):
        HawkesModel(1, 0.5, 1, ["a\x07"]).to_graphml(tmp_path / "model.graphml")


def test_too_many_edges_are_refused(monkeypatch):
    monkeypatch.setattr(export, "MOST_EDGES", 5)
    with pytest.raises(HawkesError, match="Raise min_weight"):
        MODELS["low rank"].to_networkx()
