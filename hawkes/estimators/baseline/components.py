"""The components of a varying rate: a season, a drift, and the lag behind the baseline.

At short range, a wandering rate and excitation look alike. So a drift must pass blocked
cross-validation over 32 blocks, which a shorter memory cannot reach across.

The rate m = μ + α K∗m lags the baseline μ, and builds up after each opening. A fit that took m's shape
for μ's would count that lag twice, and would rather find no excitation.
"""

import numpy as np

from hawkes.data.splits import alternate_blocks
from hawkes.estimators.baseline.pieces import SLOTS, Pieces
from hawkes.estimators.baseline.smoothing import held_out_width, smooth_rates, with_full_contrast
from hawkes.kernels.likelihood.baseline import binned_offspring
from hawkes.models.baseline import CLOSED_LEVEL

#: The held-out gain, in units of the counts' dispersion, that chance gives about once in a thousand.
_SURE_SEASON_GAIN = 8.0
_TREND_POINTS = 32
#: Hours that hold more of the events than this are not closed by habit.
_STRAY_SHARE = 0.02


def fit_season(
    counts: np.ndarray, expected: np.ndarray, cells: np.ndarray, n_cells: int, insist: bool
) -> np.ndarray | None:
    """The factor (n_cells,) by which counts exceed the expected, or None if held-out turns see none.

    Args:
        cells: Each piece's cell, counted without wrapping.
        insist: Give the best factor even so.
    """
    turns = np.maximum(cells - cells[0], 0) // n_cells
    if not insist and cells[-1] - cells[0] < 1.25 * n_cells:
        return None
    labels = turns % 2 * n_cells + cells % n_cells
    expected = expected * _trend(counts, expected, cells, turns)
    folds, exposure = (np.bincount(labels, part, 2 * n_cells).reshape(2, -1) for part in (counts, expected))
    in_both = exposure.min(0) > 0
    if in_both.sum() < max(0.25 * np.count_nonzero(exposure.max(0)), 4):
        return _from_one_turn(folds.sum(0), exposure.sum(0)) if insist else None
    width, crossed = held_out_width(folds, exposure, cyclic=True)
    if not insist:
        shared = folds[:, in_both], exposure[:, in_both]
        if _gain(*shared, crossed[:, in_both]) < _SURE_SEASON_GAIN * _dispersion(*shared, width):
            return None
    rates = smooth_rates(folds, exposure, width, cyclic=True)
    return with_full_contrast(rates, folds.sum(0), exposure.sum(0))


def habitual_closure(pieces: Pieces, n_cells: int, known: np.ndarray) -> np.ndarray | None:
    """A factor that is near zero in the cells that are usually closed, or None if it would add nothing.

    Args:
        known: (n_cells,) the cells that a shorter period has closed already.
    """
    cells = pieces.cells % n_cells
    exposure, lengths, counts = (
        np.bincount(cells, part, n_cells) for part in (pieces.exposure, pieces.lengths, pieces.counts)
    )
    share = np.divide(exposure, lengths, out=np.zeros(n_cells), where=lengths > 0)
    closed = (share < share.max() / 2) & (lengths > 0) & ~known
    shut = closed | known
    closed &= (share < 0.1) | (np.roll(shut, 1) & np.roll(shut, -1))  # a session may begin within a cell
    # Seen once, a closure is an outage, unless it is as long as a night or a weekend.
    if closed.sum() < (~known).sum() / 4:
        closed &= lengths > 1.5 * pieces.lengths.sum() / (pieces.cells[-1] - pieces.cells[0] + 1)
    if closed.sum() <= known.any() * n_cells / 200 or counts[closed].sum() > _STRAY_SHARE * counts.sum():
        return None
    # Cells that were never open share the events that strayed into the others.
    strays = counts[closed & np.roll(shut, 1) & np.roll(shut, -1)].sum()
    least = strays / lengths[closed].sum() / (counts.sum() / exposure.sum())
    return np.where(closed, np.maximum(share, np.clip(least, CLOSED_LEVEL / 20, 0.5)), 1.0)


def _trend(
    counts: np.ndarray, expected: np.ndarray, cells: np.ndarray, turns: np.ndarray
) -> np.ndarray | float:
    """A line through the levels of whole turns. Left in, a slope would fold into a sawtooth."""
    blocks = turns // (turns[-1] // _TREND_POINTS + 1)
    totals, exposure, moments = (np.bincount(blocks, part) for part in (counts, expected, expected * cells))
    whole = exposure >= 0.8 * exposure.max()
    if whole.sum() < 2:
        return 1.0
    x, y = moments[whole] / exposure[whole], np.log((totals[whole] + 10) / exposure[whole])
    x, y = (np.concatenate([[2 * z[0] - z[1]], z, [2 * z[-1] - z[-2]]]) for z in (x, y))
    return np.exp(np.interp(cells, x, y - y.max()))


def _gain(counts: np.ndarray, exposure: np.ndarray, rates: np.ndarray) -> float:
    """The log-likelihood that the shape of the rates gains over a flat one, in both folds."""
    means = (rates * exposure).sum(1) / exposure.sum(1)
    return float((counts * np.log(rates / means[:, None])).sum())


def _dispersion(counts: np.ndarray, exposure: np.ndarray, width: int) -> float:
    """How many times the Poisson variance the folds differ by. Clustering raises it, a season does not."""
    n_cells, dispersion = counts.shape[1], 1.0
    for size in {max(min(width, n_cells // blocks), 1) for blocks in (8, 32)}:
        y, m = (np.add.reduceat(part, np.arange(0, n_cells, size), axis=1) for part in (counts, exposure))
        m *= (y.sum(1, keepdims=True) + 0.5) / m.sum(1, keepdims=True)
        share, totals = m[0] / m.sum(0), y.sum(0)
        squares = (y[0] - share * totals) ** 2 / (share * (1 - share) * totals + 1e-9)
        dispersion = max(dispersion, squares.sum() / max(np.count_nonzero(totals) - 1, 1))
    return dispersion


def _from_one_turn(counts: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """With no second turn to ask, alternate runs of cells test each other."""
    run = max(int(np.count_nonzero(exposure)) // 64, 1)
    folds = alternate_blocks(len(counts), run)
    width = held_out_width(counts * folds, exposure * folds, cyclic=True, least=2 * run)[0]
    return smooth_rates(counts, exposure, width, cyclic=True)


_BLOCKS = 32
#: The held-out gain, in units of the counts' dispersion, beyond which a drift is real.
_SURE_DRIFT_GAIN = 14.0
#: The mean of χ² with one degree of freedom, without its largest eighth.
_TRIMMED_CHI_SQUARE = 0.57
_COLLAPSE = 4.0
_SURE_T, _MOST_DOUBT = 5.0, 3.0


def fit_drift(pieces: Pieces, counts: np.ndarray, expected: np.ndarray, insist: bool) -> np.ndarray | None:
    """The factor in each slot by which counts exceed the expected, or None if held-out blocks see none."""
    counts, expected = (np.bincount(pieces.slots, part, SLOTS) for part in (counts, expected))
    if not insist and not _drifts(counts, expected):
        return None
    folds = alternate_blocks(4 * _BLOCKS)
    blocks = (_in_blocks(part, 4 * _BLOCKS) * folds for part in (counts, expected))
    width = held_out_width(*blocks, least=2)[0] * SLOTS // (4 * _BLOCKS)
    return with_full_contrast(smooth_rates(counts, expected, width), counts, expected)


def fit_session_levels(pieces: Pieces, counts: np.ndarray, expected: np.ndarray) -> np.ndarray | None:
    """A factor for each session, if how one begins tells how it ends. Busy days and quiet days do that."""
    n_sessions = pieces.sessions[-1] + 1
    if n_sessions < 5:
        return None
    totals = np.bincount(pieces.sessions, expected)
    before = np.cumsum(expected) - expected / 2 - (np.cumsum(totals) - totals)[pieces.sessions]
    # The middle fifth keeps the two parts out of each other's memory.
    parts = np.searchsorted([0.4, 0.6], before / np.maximum(totals, 1e-300)[pieces.sessions])
    y, m = (
        np.bincount(parts * n_sessions + pieces.sessions, part, 3 * n_sessions).reshape(3, -1)
        for part in (counts, expected * (counts.sum() / expected.sum()))
    )
    early, _, late = np.sqrt(y + 0.375) - np.sqrt(m + 0.375)
    agreement = early @ late / max(np.sqrt((early @ early) * (late @ late)), 1e-300)
    if agreement < 0.5 or not agrees(agreement, n_sessions - 1):
        return None
    prior = m.sum() / n_sessions * (1 - agreement) / (2 * agreement) + 0.5
    return np.asarray((y.sum(0) + prior) / (m.sum(0) + prior))


def agrees(correlation: float, freedom: int) -> bool:
    """Whether a correlation is surely positive, by Student's t."""
    return correlation > 0 and correlation**2 * (freedom - 1) > _SURE_T**2 * (1 - correlation**2)


def coming_level(pieces: Pieces, counts: np.ndarray, expected: np.ndarray, last: float) -> float:
    """The ratio of counts to expected after the record: that of the look-back which has forecast it best.

    If the drift's `last` level is far below that, the rate has just collapsed, and is not expected back.
    Half an event in the last block keeps that level above zero, by less the more events bear it out.
    """
    y, m = (
        np.append(0, np.cumsum(np.bincount(pieces.slots * _BLOCKS // SLOTS, part, _BLOCKS)))
        for part in (counts, expected)
    )
    now = np.arange(_BLOCKS // 4, _BLOCKS + 1)
    since, until = np.maximum(now - 2 ** np.arange(6)[:, None], 0), np.minimum(now + _BLOCKS // 5, _BLOCKS)
    mean = (y[-1] + 0.5) / m[-1]
    # A little of the mean keeps a stream that fell silent from being ruled out for good.
    levels = 0.98 * (y[now] - y[since] + 0.5) / (m[now] - m[since] + 0.5 / mean) + 0.02 * mean
    scores = np.log(levels) @ (y[until] - y[now]) - levels @ (m[until] - m[now])
    return float(min(levels[scores.argmax(), -1], _COLLAPSE * last + 0.5 / (m[-1] - m[-2] + 0.5 / mean)))


def _drifts(slot_counts: np.ndarray, slot_expected: np.ndarray) -> bool:
    counts, expected = _in_blocks(slot_counts, _BLOCKS), _in_blocks(slot_expected, _BLOCKS)
    folds = alternate_blocks(_BLOCKS)
    crossed = held_out_width(counts * folds, expected * folds, least=2)[1]
    predicted = (crossed * folds).sum(0) * expected + 1e-9
    flat = expected * (counts.sum() / expected.sum()) + 1e-9
    gain = counts @ np.log(predicted / flat) - predicted.sum() + flat.sum()
    # The largest misses are the drift's own corners, such as a day's opening rush.
    squares = np.sort(4 * (np.sqrt(counts + 0.375) - np.sqrt(predicted + 0.375)) ** 2)[: _BLOCKS * 7 // 8]
    dispersion = max(squares.mean() / _TRIMMED_CHI_SQUARE, 1.0)
    if gain < _SURE_DRIFT_GAIN * dispersion:
        return False
    # Noise that grows from slots to blocks is the mark of a memory about as long as a block.
    (y0, y1), (m0, m1) = (
        _in_blocks(part, 8 * _BLOCKS).reshape(-1, 2).T for part in (slot_counts, slot_expected)
    )
    fine = np.sum((y0 * m1 - y1 * m0) ** 2 / ((y0 + y1) * m0 * m1 + 1e-100)) / np.count_nonzero(y0 + y1)
    return bool(gain > _SURE_DRIFT_GAIN * dispersion * np.clip(dispersion / max(fine, 1.0), 1, _MOST_DOUBT))


def _in_blocks(values: np.ndarray, n_blocks: int) -> np.ndarray:
    return np.asarray(values.reshape(n_blocks, -1).sum(1))


_SURE_ERRORS = 5.0
#: Near a branching ratio of 1, the baseline is a small difference of two noisy rates.
_MOST_BRANCHING, _LEAST_FACTOR = 0.8, 0.3


def lead_of_baseline(
    pieces: Pieces, counts: np.ndarray, expected: np.ndarray, n_cells: int
) -> np.ndarray | None:
    """The factor (n_cells,) that turns m's shape into μ's, or None if no slow excitation shows."""
    expected = expected * (counts.sum() / expected.sum())
    slow = _slow_excitation(pieces, counts, expected)
    if slow is None:
        return None
    branching, decay = slow
    earlier, own = binned_offspring(expected, pieces.exposure, decay)
    children, everyone = (
        np.bincount(pieces.cells % n_cells, part, n_cells) for part in (earlier + own * expected, expected)
    )
    shares = np.divide(children, everyone, out=np.ones(n_cells), where=everyone > 0)
    return np.maximum((1 - branching * shares) / (1 - branching), _LEAST_FACTOR)


def _slow_excitation(pieces: Pieces, counts: np.ndarray, expected: np.ndarray) -> tuple[float, float] | None:
    """The branching ratio and decay at which the counts' surprises best predict the next ones."""
    surprises, weights = counts - expected, 1 / (expected + 0.01 * expected.mean())
    weighted = surprises * weights
    best, found = 0.0, None
    for memory in pieces.lengths.max() * 2.0 ** np.arange(-1, np.log2(pieces.n_cells / 8)):
        earlier, own = binned_offspring(surprises, pieces.exposure, 1 / memory)
        scores = earlier * weighted
        slope = scores.sum() / max((earlier * weights) @ earlier, 1e-300)
        if scores.sum() > _SURE_ERRORS * np.linalg.norm(scores) and slope * scores.sum() > best:
            # Children in their parent's own bin add to the slope.
            branching = slope / (1 + slope * (own @ expected) / expected.sum())
            best, found = slope * scores.sum(), (min(branching, _MOST_BRANCHING), 1 / memory)
    return found
