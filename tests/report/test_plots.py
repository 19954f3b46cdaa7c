from io import BytesIO

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hawkes
from hawkes import HawkesError, report
from hawkes.data.clock import Clock
from hawkes.datasets.planted import daily_profile
from hawkes.models.baseline import step_profile
from hawkes.univariate import demand, nhpp
from tests.report.conftest import HOSTILE, INFECTIVITY, NAMES


@pytest.fixture
def ax():
    """Axes that must render once the test has drawn on them, which a name read as a formula would not."""
    figure = Figure(dpi=30)
    yield figure.subplots()
    figure.savefig(BytesIO(), format="png")


def test_activity_counts_every_event_and_shades_the_nights_on_the_local_clock(ax):
    seconds = (
        np.random.default_rng(0).uniform(14 * 3600, 20 * 3600, (3, 2_000)) + 86_400 * np.arange(3)[:, None]
    )
    times = pd.Timestamp("2024-01-08", tz="UTC") + pd.to_timedelta(seconds.ravel(), "s")
    events = hawkes.Events(times.tz_convert("America/New_York"), ["a"] * seconds.size)
    assert report.plot_activity(events, ax=ax) is ax
    assert ax.lines[0].get_ydata()[:-1].sum() == len(events)
    assert [round(24 * (night.get_x() % 1)) for night in ax.patches] == [15, 15]


@pytest.mark.parametrize(
    "times", [[3.0], [0.1, 0.2, 0.3], [2**60, 2**60 + 7], [1.7e9, 1.7e9 + 1e-6], [-5.0, 9.0]]
)
def test_activity_copes_with_few_events_on_any_clock(times, ax):
    report.plot_activity(hawkes.Events(times, ["a"] * len(times)), ax=ax)
    assert ax.lines[0].get_ydata()[:-1].sum() == len(times)


def test_the_heatmap_is_ordered_by_cluster_with_targets_in_rows(ax):
    mixed = [0, 3, 1, 4, 2, 5]
    model = hawkes.HawkesModel(0.1, INFECTIVITY[np.ix_(mixed, mixed)], 2.0, [NAMES[k] for k in mixed])
    report.plot_infectivity(model, ax=ax)
    assert [label.get_text().replace("\\$", "$") for label in ax.get_yticklabels()] == NAMES
    np.testing.assert_allclose(ax.images[0].get_array(), INFECTIVITY)


def test_links_are_strong_only_within_groups(six, ax):
    links = report.plot_links(six.groups, six.events, ax=ax).images[0].get_array()
    assert min(links[:3, :3].min(), links[3:, 3:].min()) > 2 * links[:3, 3:].max()


@pytest.mark.parametrize(("stream", "n_arrows"), [(None, 6), (NAMES[1], 2)])
def test_the_graph_draws_the_edges_of_a_stream_or_of_all(six, ax, stream, n_arrows):
    assert len(report.plot_graph(six.model, stream=stream, ax=ax).patches) == n_arrows


def test_clusters_and_spectrum(six, ax):
    dots = np.concatenate([line.get_ydata() for line in report.plot_clusters(six.groups, ax=ax).lines])
    np.testing.assert_allclose(np.sort(dots), np.sort(100 * six.groups.confidence_))
    ax.clear()
    np.testing.assert_allclose(
        report.plot_spectrum(six.groups, ax=ax).lines[0].get_ydata(), six.groups.eigenvalues_[:2]
    )


def test_a_decay_peaks_at_its_mean_delay_and_encloses_the_events_caused(six, ax):
    own, others = report.plot_decay(six.model, stream=HOSTILE, ax=ax).lines
    for line, caused in ((own, 0.1), (others, 0.5)):
        delays, heights = line.get_data()
        assert delays[heights.argmax()] == pytest.approx(0.5, rel=0.03)
        assert np.trapezoid(heights, np.log10(delays)) == pytest.approx(caused, rel=0.02)


def test_the_baseline_is_in_events_an_hour_through_the_day(ax):
    profile = daily_profile(np.array([1.0, 3.0]), 2, Clock("datetime"))
    model = hawkes.HawkesModel([1, 2], np.zeros((2, 2)), 1.0, ["a", "b"], profile=profile)
    times, rates = report.plot_baseline(model, stream="b", ax=ax).lines[0].get_data()
    np.testing.assert_allclose([times, rates], [[0, 43_200, 86_400], [3_600, 10_800, 10_800]])
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]


def test_a_drift_is_drawn_through_the_record(ax):
    profile = step_profile(Clock(), np.array([0.0, 10, 20, 30]), np.array([1.0, 2, 3]))
    model = hawkes.HawkesModel(4.0, [[0.0]], 1.0, profile=profile)
    np.testing.assert_allclose(
        report.plot_baseline(model, ax=ax).lines[0].get_data(), [[0, 10, 20, 30], [2, 4, 6, 6]]
    )


def test_residuals_leave_the_diagonal_upwards_when_bursts_are_missed(six, ax):
    flat = hawkes.HawkesModel(six.events.counts / six.events.duration, np.zeros((6, 6)), 1.0, NAMES)
    for model, (least, most) in ((six.model, (0, 2)), (flat, (8, 100))):
        x, y = report.plot_residuals(hawkes.analysis.residuals(model, six.events), ax=ax).lines[-1].get_data()
        assert least <= (y - x).max() < most


def test_the_fan_ends_at_the_forecast(six, ax):
    report.plot_forecast(six.forecast, stream="e", level=0.8, ax=ax)
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([30, six.forecast.mean[4]])
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert [y[x == 30].min(), y[x == 30].max()] == six.forecast.quantile([0.1, 0.9])[:, 4].tolist()


def test_a_rate_and_a_plan(six, ax):
    fit = nhpp.ArrivalRate(method="equal", n_bins=2).fit(six.events)
    rates = report.plot_rate(fit, ax=ax).lines[0].get_ydata()
    assert rates.mean() == pytest.approx(len(six.events) / six.events.duration, rel=0.01)
    ax.clear()
    plan = demand.plan(np.array([[1, 0, 2, 3, 0, 1]]), 2, method="poisson")
    past, stock = report.plot_demand(plan, ax=ax).lines[:2]
    assert (past.get_ydata().tolist(), stock.get_ydata()[0]) == ([1, 2, 5, 3, 1], plan.order_up_to[0])


def test_mistakes_are_named(six):
    with pytest.raises(HawkesError, match="nope"):
        report.plot_decay(six.model, stream="nope")
    with pytest.raises(HawkesError, match="no drift"):
        report.plot_baseline(six.model, drift=True)
    with pytest.raises(HawkesError, match="between 0 and 1"):
        report.plot_forecast(six.forecast, level=90)
    with pytest.raises(HawkesError, match="source, target and weight"):
        report.plot_graph(six.model, six.events)


def test_a_response_has_its_pairs_weight_as_area():
    from matplotlib.figure import Figure

    model = hawkes.HawkesModel(0.5, [[0.2, 0], [0.4, 0]], basis=hawkes.basis.Gamma(0.3, 9))
    strongest, other = hawkes.report.plot_response(model, ax=Figure().subplots()).lines
    assert (strongest.get_label(), other.get_label()) == ("0 → 1: 0.4", "0 → 0: 0.2")
    assert np.trapezoid(strongest.get_ydata(), np.log10(strongest.get_xdata())) == pytest.approx(
        0.4, rel=0.01
    )
    shapes = hawkes.analysis.kernel_shapes(model.simulate(2000), baseline="constant", signed=True)
    ax = hawkes.report.plot_response(shapes, source=0, target=1, ax=Figure().subplots())
    assert (len(ax.lines), len(ax.collections)) == (1, 1)
