"""The exact branching sampler: alias tables, independent blocks of families, and their merge.

A block is the immigrants of some time with all their descendants. Its seed depends on its place alone,
so threads and Dask workers all give the same events.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, singledispatch
from itertools import pairwise
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

from hawkes.data.clock import Clock, Stamp
from hawkes.errors import HawkesError
from hawkes.kernels.sampling.batches import BatchTables
from hawkes.kernels.sampling.branching import (
    FULL,
    IMMIGRANT,
    INHERITED,
    MOST_OFFSPRING,
    Offspring,
    fill_alias_rows,
    fill_splits,
    grow_families,
    place_immigrants,
)
from hawkes.kernels.sampling.ordering import merge_places, pack_keys, unpack_keys
from hawkes.models.bases import Bumps
from hawkes.models.batches.sampling import batch_tables, grown
from hawkes.models.effects.marks import MarkLaw
from hawkes.models.parameters import Parameters
from hawkes.models.simulation.expectation import TooManyEvents
from hawkes.models.simulation.marked import grow_marked
from hawkes.models.simulation.timeline import Stretch, group_totals, stamps_after
from hawkes.models.waiting import Waiting
from hawkes.models.weights import DenseWeights, LowRankWeights, Weights, read_only
from hawkes.parallel.dask import map_anywhere
from hawkes.parallel.threads import map_in_order

#: Rows of a table before it is built: each row's length, then all outcomes and all weights in a line.
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Tables:
    """All that a worker needs to know of a model."""

    offspring: Offspring
    group_starts: np.ndarray  # one alias row for each group of the profile, drawing streams by baseline
    group_slots: np.ndarray
    batches: BatchTables | None  # if so, the other tables draw arrivals
    grid: tuple[Stamp, float] = (0, 1)  # the stamps in a tick that holds one arrival, and those in a unit
    marks: MarkLaw | None = None


_built: WeakKeyDictionary[Parameters, Tables] = WeakKeyDictionary()


def tables_of(parameters: Parameters) -> Tables:
    """The tables, built once for a model. They are as large as its own parameters."""
    if parameters.marks is not None and parameters.batches is not None:
        raise HawkesError(
            'A model with both marks and batches cannot be simulated. Fit with ties="separate".'
        )
    if parameters not in _built:
        leads, batches = (
            parameters.leads,
            batch_tables(parameters.batches, len(parameters.weights)) if parameters.batches else None,
        )
        _built[parameters] = Tables(
            _offspring(leads), *_alias_table([_immigrant_rows(leads)]), batches, marks=parameters.marks
        )
    return _built[parameters]


def _offspring(parameters: Parameters) -> Offspring:
    terms, d = [weights.matrix for weights in parameters.weights], parameters.n_streams
    term_bits = (len(terms) - 1).bit_length()
    # children[m, k] is the outcome "a child in stream k, through term m".
    children = ((np.arange(d) << term_bits) + np.arange(len(terms))[:, None]).astype(np.int32)
    delays = np.zeros(d << term_bits)
    if isinstance(basis := parameters.any_basis, Bumps):
        order, scales, shifts = basis.delay_law
        delays[children] = scales[:, None]
    else:
        order, shifts, delays[children] = 1, np.empty(0), 1 / parameters.decays
    # Where all targets share a term's decay, every draw reads the first stream's, which stays in the cache.
    delay_mask = -1 if basis.is_by_target else (1 << term_bits) - 1
    means, splits, rows = _offspring_rows(parameters.weights[0], terms, children)
    counts = np.column_stack([means, np.exp(-means / np.maximum(np.ceil(means / MOST_OFFSPRING), 1))])
    return Offspring(counts, splits, *_alias_table(rows), delays, delay_mask, term_bits, order, shifts)


#: Each source's mean number of children, how they divide among diagonals and factors, and the table's rows.
OffspringRows = tuple[np.ndarray, np.ndarray, list[Rows]]


@singledispatch
def _offspring_rows(form: Weights, matrices: list[Any], children: np.ndarray) -> OffspringRows:
    """For weights of this form. Sparse columns serve where there is nothing faster."""
    from scipy import sparse

    columns = sparse.vstack(matrices, format="csc")
    columns.eliminate_zeros()
    return _by_source(matrices, (np.diff(columns.indptr), children.ravel()[columns.indices], columns.data))


@_offspring_rows.register
def _(form: DenseWeights, matrices: list[Any], children: np.ndarray) -> OffspringRows:
    return _by_source(matrices, _positive(np.hstack([matrix.T for matrix in matrices]), children.ravel()))


@_offspring_rows.register
def _(form: LowRankWeights, matrices: list[Any], children: np.ndarray) -> OffspringRows:
    weights = np.vstack([*(matrix.diagonal for matrix in matrices), *(matrix.h for matrix in matrices)])
    scales = np.concatenate([np.ones(len(matrices)), *(matrix.w.sum(axis=1) for matrix in matrices)])
    means, splits = np.empty(len(form)), np.empty(weights.shape[::-1], np.uint32)
    fill_splits(np.ascontiguousarray(weights), scales, means, splits)
    rows = [_positive(w[None], own) for matrix, own in zip(matrices, children, strict=True) for w in matrix.w]
    return means, splits, rows


def _by_source(matrices: list[Any], rows: Rows) -> OffspringRows:
    d = len(rows[0])
    return np.sum([matrix.T @ np.ones(d) for matrix in matrices], 0), np.empty((d, 0), np.uint32), [rows]


def _immigrant_rows(parameters: Parameters) -> Rows:
    profile = parameters.profile_on(parameters.clock)
    active = np.flatnonzero(parameters.baseline > 0)
    streams = active[np.argsort(profile.groups[active], kind="stable")]
    lengths = np.bincount(profile.groups[active], minlength=len(profile.season))
    return lengths, streams.astype(np.int32), parameters.baseline[streams]


def _positive(weights: np.ndarray, outcomes: np.ndarray) -> Rows:
    """One row for each row of `weights`, without the outcomes that cannot happen."""
    possible, outcomes = weights > 0, np.broadcast_to(outcomes, weights.shape)
    if possible.all():
        return np.full(len(weights), weights.shape[1]), outcomes.ravel(), weights.ravel()
    return possible.sum(axis=1), outcomes[possible], weights[possible]


def _alias_table(parts: Sequence[Rows]) -> tuple[np.ndarray, np.ndarray]:
    starts = np.concatenate([[0], *(lengths for lengths, _, _ in parts)]).cumsum(dtype=np.int64)
    slots = np.zeros((starts[-1] + 1, 3), np.int32)  # a draw in vain from an empty row may read the spare
    firsts = np.cumsum([0, *(len(lengths) for lengths, _, _ in parts)])

    def fill(part: int) -> None:
        own = starts[firsts[part] : firsts[part + 1] + 1]
        fill_alias_rows(own - own[0], *map(read_only, parts[part][1:]), slots[own[0] : own[-1]])

    list(map_in_order(fill, range(len(parts))))
    return starts, slots


# A block of this many events stays in a core's own cache while it is grown and sorted.
_BLOCK_EVENTS = 1 << 15
_MOST_BLOCK_EVENTS = 1 << 21
_MOST_ROWS = 2**31 - 1
# The plan of a very long run has larger blocks instead of more.
_MANY_BLOCKS = 10_000
# A Dask task gets up to this many events, or one block.
_TASK_EVENTS = 1 << 20

Result = TypeVar("Result")
#: The user's seed, and then numbers that tell apart the parts of a run.
Seed = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class FamilyBlock:
    """Roots and their descendants. Times are units since `origin`, the start of the block's stretch."""

    origin: Stamp
    stop: Stamp  # of the stretch
    length: float  # of the stretch
    edges: np.ndarray  # (c + 1,) where the immigrants arrive
    immigrants: np.ndarray  # (c, G) expected
    pending: np.ndarray | None  # (K, d) expected children of the history
    size: float  # roughly how many events to expect
    seed: Seed  # ends in the block's number
    waiting: Waiting | None = None  # when the `pending` children come, unless their delays are exponential


@dataclass(frozen=True, eq=False)
class Families:
    """A block's events by generation: the roots first, and every child after its parent."""

    times: np.ndarray
    streams: np.ndarray
    parents: np.ndarray  # a row, IMMIGRANT or INHERITED
    links: np.ndarray  # the parents, except that the later events of an arrival have its first
    marks: np.ndarray | None = None  # rows of the model's sample of marks


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers of one part of a run."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed[0], spawn_key=seed[1:])))


def plan_blocks(
    parameters: Parameters, stretches: Sequence[Stretch], seed: Seed, copies: int = 1
) -> list[FamilyBlock]:
    """Blocks of about equal size, in order of time, for that many overlaid copies of the process."""
    sizes = parameters.family_sizes
    if sizes is None:
        sizes = np.ones(parameters.n_streams)
    arrivals = copies * group_totals(parameters, parameters.leads.baseline)
    roots = copies * group_totals(parameters, parameters.baseline)
    yields = copies * group_totals(parameters, parameters.baseline * sizes)
    blocks: list[FamilyBlock] = []
    decays = parameters.roughly_exponential.decays

    def add(stretch: Stretch, lo: float, hi: float, pending: np.ndarray | None, size: float) -> None:
        edges, levels = stretch.cells_between(lo, hi)
        immigrants = np.diff(edges)[:, None] * levels * arrivals
        place = (stretch.start, stretch.stop, stretch.length)
        waiting = None if pending is None else stretch.waiting
        blocks.append(FamilyBlock(*place, edges, immigrants, pending, size, (*seed, len(blocks)), waiting))

    for stretch in stretches:
        # No more than about one generation for each delay fits into a short stretch.
        most_growth = 1 + stretch.length * decays.max()
        if stretch.pending is not None:
            size = copies * min(stretch.pending.sum(axis=0) @ sizes, stretch.pending.sum() * most_growth)
            count = math.ceil(size / _MOST_BLOCK_EVENTS)
            for _ in range(count):
                add(stretch, 0.0, 0.0, parameters.led(stretch.pending * (copies / count)), size / count)
        rates = np.minimum(stretch.levels @ yields, stretch.levels @ roots * most_growth)
        so_far = np.concatenate([[0.0], np.cumsum(rates * np.diff(stretch.edges))])
        # Copies are only counted, so their blocks are never merged.
        count = _block_count(so_far[-1], stretch.length * decays.min() if copies == 1 else np.inf)
        cuts = np.interp(np.arange(1, count) * (so_far[-1] / count), so_far, stretch.edges)
        for lo, hi in pairwise([0.0, *cuts.tolist(), stretch.length]):
            add(stretch, lo, hi, None, so_far[-1] / count)
    return blocks


def _block_count(n_events: float, n_delays: float) -> int:
    """Blocks should outlast the slowest delay, or most of their events must be merged into others."""
    count = max(min(n_events / _BLOCK_EVENTS, n_delays / 8, _MANY_BLOCKS), n_events / _MOST_BLOCK_EVENTS, 1)
    return math.ceil(count)


def map_blocks(work: Callable[[FamilyBlock], Result], blocks: Sequence[FamilyBlock]) -> Iterator[Result]:
    """Like `map`, on threads or on the Dask cluster in use."""
    largest = max((block.size + 1 for block in blocks), default=1)
    return map_anywhere(work, blocks, int(_TASK_EVENTS // largest))


def grow(tables: Tables, block: FamilyBlock, max_events: int) -> tuple[Families, np.random.Generator]:
    """The block's events, and its generator for any further draws."""
    room = int(1.25 * block.size) + 1024
    while True:
        # Starting afresh from the same seed keeps the events independent of the room that was guessed.
        rng = generator(block.seed)
        families = _grow_within(tables, block, rng, room)
        if families is not None:
            return families, rng
        # Children are drawn before those beyond the end are dropped, so the room may pass the cap.
        if room >= min(2 * max_events + _MOST_BLOCK_EVENTS, _MOST_ROWS):
            raise TooManyEvents
        room = min(2 * room, _MOST_ROWS)


def _grow_within(tables: Tables, block: FamilyBlock, rng: np.random.Generator, room: int) -> Families | None:
    counts = rng.poisson(block.immigrants)
    inherited_times, inherited_streams = _inherited_offspring(tables, block, rng)
    n_immigrants = int(counts.sum())
    n_roots = n_immigrants + len(inherited_times)
    if n_roots > room:
        return None
    times, streams, parents = np.empty(room), np.empty(room, np.int32), np.empty(room, np.int32)
    keys = rng.bit_generator.random_raw(2)
    place_immigrants(keys[0], counts, block.edges, tables.group_starts, tables.group_slots, times, streams)
    times[n_immigrants:n_roots], streams[n_immigrants:n_roots] = inherited_times, inherited_streams
    parents[:n_immigrants], parents[n_immigrants:n_roots] = IMMIGRANT, INHERITED
    if tables.batches is not None:
        tick, unit = tables.grid
        limits = (float(block.length), tick / unit, block.origin % tick / unit if tick else 0.0)
        columns = grown(rng, tables.offspring, tables.batches, limits, n_roots, (times, streams, parents))
        return None if columns is None else Families(*columns)
    if tables.marks is not None:
        n, rows = grow_marked(
            rng, tables.marks, tables.offspring, block.length, n_roots, times, streams, parents
        )
        return None if n == FULL else Families(times[:n], streams[:n], parents[:n], parents[:n], rows)
    n = grow_families(keys[1], tables.offspring, block.length, n_roots, times, streams, parents)
    return None if n == FULL else Families(times[:n], streams[:n], parents[:n], parents[:n])


def _inherited_offspring(
    tables: Tables, block: FamilyBlock, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The history's children. An exponential delay has no age, so each starts its wait afresh."""
    if block.pending is None:
        return np.empty(0), np.empty(0, np.int32)
    if block.waiting is not None:
        return block.waiting.draw(rng, block.pending.sum() / block.waiting.children.sum(), block.length)[:2]
    counts = rng.poisson(block.pending)
    terms, streams = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), counts.shape[1])
    times = rng.exponential(tables.offspring.delays[(streams << tables.offspring.term_bits) + terms])
    return times[times < block.length], streams[times < block.length]


#: Columns of sorted events: stamps and streams, then, if asked for, each event's id and its parent's.
#: Under marks, a row of the model's sample stands in place of each stream, and tells both.
Batch = tuple[np.ndarray, ...]
#: An id is a block's number above these bits and a row within them. A parent lies in its child's block.
ID_BITS = 32


def cluster_batches(
    parameters: Parameters,
    clock: Clock,
    stretches: Sequence[Stretch],
    seed: Seed,
    max_events: int,
    with_parents: bool = False,
    tick: float = 0.0,
) -> Iterator[Batch]:
    """The events of the stretches, in order. Only descendants that outlive their block wait in memory.

    With a `tick`, a batch has no offspring within its own, since its size already counts those.
    """
    blocks = plan_blocks(parameters, stretches, seed)
    tables = replace(tables_of(parameters), grid=(clock.span(tick), clock.stamps_per_unit))
    work = partial(_sorted_block, tables, clock, max_events, with_parents)
    waiting: list[Batch] = []
    for block, batch in zip(blocks, map_blocks(work, blocks), strict=True):
        runs, waiting = _merged(_joined(waiting), batch) if waiting else [batch], []
        # No later block has an event before this one's immigrants end.
        end = block.stop
        if block.edges[-1] < block.length:
            end = stamps_after(clock, block.origin, block.edges[-1:].copy(), block.stop)[0]
        for run in runs:
            settled, rest = _cut(run, int(run[0].searchsorted(end)))
            if len(settled[0]):
                yield settled
            if len(rest[0]):
                waiting.append(rest)


def _sorted_block(
    tables: Tables, clock: Clock, max_events: int, with_parents: bool, block: FamilyBlock
) -> Batch:
    families, _ = grow(tables, block, max_events)
    n = len(families.times)
    row_mask = (1 << n.bit_length()) - 1
    rows, times, streams = np.empty(n, np.int64), np.empty(n), np.empty(n, np.int32)
    pack_keys(families.times.view(np.int64), row_mask, rows)
    rows.sort()
    codes = families.streams if families.marks is None else families.marks
    unpack_keys(rows, row_mask, families.times, codes, times, streams)
    stamps = stamps_after(clock, block.origin, times, block.stop)
    if not with_parents:
        return stamps, streams
    first_id = block.seed[-1] << ID_BITS
    parents = families.parents[rows].astype(np.int64)
    return stamps, streams, rows + first_id, np.where(parents < 0, parents, parents + first_id)


def _merged(waiting: Batch, batch: Batch) -> list[Batch]:
    """The two in order, as the stretch where they overlap and the rest of the batch, which is not copied."""
    head, tail = _cut(batch, int(batch[0].searchsorted(waiting[0][-1])))
    order = np.empty(len(waiting[0]) + len(head[0]), np.int64)
    merge_places(waiting[0], head[0], order)
    return [tuple(column.take(order) for column in _joined([waiting, head])), tail]


def _cut(batch: Batch, row: int) -> tuple[Batch, Batch]:
    return tuple(column[:row] for column in batch), tuple(column[row:] for column in batch)


def _joined(batches: list[Batch]) -> Batch:
    return batches[0] if len(batches) == 1 else tuple(map(np.concatenate, zip(*batches, strict=True)))


def parent_rows(ids: np.ndarray, parent_ids: np.ndarray) -> np.ndarray:
    """Each parent's row among `ids`. Negative codes stay as they are."""
    blocks, rows = np.divmod(ids, 1 << ID_BITS)
    sizes = np.bincount(blocks)
    firsts = (np.cumsum(sizes) - sizes)[blocks]
    position = np.empty(len(ids), np.int64)
    position[firsts + rows] = np.arange(len(ids))
    found = position[firsts + np.maximum(parent_ids, 0) % (1 << ID_BITS)]
    return np.where(parent_ids < 0, parent_ids, found)
