"""Which edges the events support: weights with error bars, and the false discovery rate held at a level."""

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from hawkes.data.events import Events, bins_of
from hawkes.data.record import Record
from hawkes.errors import HawkesError, warn
from hawkes.models.basis import tick_gains
from hawkes.models.batches.law import BatchLaw, fresh_sizes, moment
from hawkes.models.design import BaselineLevel, Block, Design, Memories, block_of
from hawkes.models.inference.common_input import beyond_bulk, has_bulk, looks_shared
from hawkes.models.inference.linear_fit import fit_linear
from hawkes.models.inference.residual_scores import residual_scores
from hawkes.models.inference.robust import check_fdr, edge_discoveries, margin
from hawkes.models.inference.screening import likely_sources
from hawkes.models.inference.source_tests import TermEstimates, source_tests
from hawkes.models.kinds import routine
from hawkes.models.likelihood.score import as_modelled
from hawkes.models.parameters import Parameters
from hawkes.models.response import term_delays, typical_delays

if TYPE_CHECKING:
    import pandas as pd

#: Up to this many streams, all pairs are fitted.
_FEW_STREAMS = 128
#: Or up to this many, when the edges are to be set against common input.
_MOST_SHARING = 500
#: Beyond, only this many sources per stream are, within a limit on the size of the information matrices.
_LEAST_SOURCES, _MOST_SOURCES, _MOST_INFORMATION = 8, 63, 3e7
#: Free weights squared times events, which is the cost of a pass. Beyond it, the least wanted are held.
_MOST_PRODUCTS = 3e9
#: Most screened sources are there by chance, so they get less.
_MOST_SCREENED_PRODUCTS = 2e8
#: The share of each stream's events that is spread over its weights, so that none is stuck at zero.
_SEED_SHARE = 1e-3


@dataclass(frozen=True, eq=False)
class PairEvidence:
    """What the events say about the edge from stream sources[k, c] to stream k. All arrays are (d, f)."""

    names: tuple[str, ...]
    sources: np.ndarray
    weight: np.ndarray
    stderr: np.ndarray
    p_value: np.ndarray
    upper: np.ndarray  # larger weights are ruled out, at a level of about 97.5%
    n_free: int  # the most sources of one stream that could be tested
    dof: np.ndarray | float = np.inf  # of the standard errors
    terms: TermEstimates | None = None
    is_signed: bool = False  # whether the tests are of both signs

    @property
    def is_own(self) -> np.ndarray:
        return np.asarray(self.sources == np.arange(len(self.names))[:, None])

    @property
    def lower(self) -> np.ndarray:
        """Smaller weights are ruled out, at the same level. None is below zero, unless the estimate is."""
        lower = self.weight - margin(self.stderr, self.dof)
        return np.where(self.is_signed | (self.weight < 0), lower, np.maximum(lower, 0))

    def discovered(self, fdr: float) -> np.ndarray:
        """The pairs that the Benjamini-Hochberg rule keeps. Those that were screened out count as tests."""
        found = edge_discoveries(self.p_value, self.is_own, fdr) & (self.is_signed | (self.weight > 0))
        n_crowded = np.count_nonzero(found.sum(axis=1) > 0.9 * self.n_free)
        if n_crowded and self.n_free < len(self.names):
            warn(
                f"{n_crowded:,} streams may have more edges than the {self.n_free} tested for each. "
                "To see all, choose fewer streams with events.select, and fit those."
            )
        return found

    def delays(self, parameters: Parameters, chosen: np.ndarray) -> np.ndarray:
        """The model's typical delays, for the pairs of a mask."""
        return typical_delays(parameters, np.nonzero(chosen)[0], self.sources[chosen])

    def to_frame(self, chosen: np.ndarray) -> "pd.DataFrame":
        """The pairs of a mask, target by target."""
        import pandas as pd

        names = np.array(self.names, dtype=object)
        ends = {"source": names[self.sources[chosen]], "target": names[np.nonzero(chosen)[0]]}
        return pd.DataFrame(
            ends | {key: getattr(self, key)[chosen] for key in ("weight", "stderr", "p_value")}
        )


def significant_edges(
    parameters: Parameters, events: Events, fdr: float, common_input: bool = False
) -> "pd.DataFrame":
    """The edges that the events support, heaviest first."""
    return edge_table(parameters, *judge_pairs(parameters, events, fdr, common_input))


def edge_table(parameters: Parameters, evidence: PairEvidence, found: np.ndarray) -> "pd.DataFrame":
    edges = evidence.to_frame(found).assign(
        delay=evidence.delays(parameters, found), lower=evidence.lower[found], upper=evidence.upper[found]
    )
    return edges.sort_values("weight", ascending=False, kind="stable", ignore_index=True)


def judge_pairs(
    parameters: Parameters, events: Events, fdr: float, common_input: bool = False
) -> tuple[PairEvidence, np.ndarray]:
    """The tests, from exact times or from counts, and a mask of the pairs that pass."""
    check_fdr(fdr)
    if not isinstance(common_input, bool | np.bool_):
        raise HawkesError(f"common_input must be True or False, not {common_input!r}.")
    d, tests = parameters.n_streams, routine(parameters, "evidence", in_bins=bins_of(events) is not None)
    if common_input and d > _MOST_SHARING:
        raise HawkesError(
            f"common_input (--common-input) compares all pairs, and takes {_MOST_SHARING} streams at most, "
            f"not {d:,}. Choose fewer with events.select, and fit those."
        )
    if common_input and tests is linear_evidence:
        tests = partial(tests, all_pairs=True)
    evidence: PairEvidence = tests(parameters.given(events), events)
    has_all_pairs = evidence.sources.shape[1] == d
    if common_input:
        if not has_all_pairs:
            raise HawkesError(
                f"common_input (--common-input) compares all pairs, but only {evidence.n_free} sources per "
                "stream can be tested here. Choose fewer streams with events.select, and fit those."
            )
        evidence = _beyond_common_input(evidence, parameters, events)[0]
    found = evidence.discovered(fdr)
    if not common_input and has_all_pairs and has_bulk(between := found & ~evidence.is_own):
        beyond, asymmetry = _beyond_common_input(evidence, parameters, events)
        kept = between & edge_discoveries(beyond.p_value, evidence.is_own, fdr)
        if looks_shared(between, kept, asymmetry):
            warn(
                f"The graph looks like common input: {(between & ~kept).sum():,} of its {between.sum():,} "
                "edges between streams are alike in both directions, and no stronger than the bulk. Streams "
                "that all excite one another look the same. If an unseen cause is likelier, "
                "common_input=True (--common-input) tests each edge against what the streams share."
            )
    return evidence, found


def _beyond_common_input(
    evidence: PairEvidence, parameters: Parameters, events: Events
) -> tuple[PairEvidence, np.ndarray]:
    """What is left of each weight beyond the bulk, and how far the weight is from its reverse's."""
    beyond = beyond_bulk(evidence.terms or _as_one_term(evidence, parameters, events))
    weight, room = evidence.weight * beyond.share, (evidence.upper - evidence.weight) * beyond.widening
    p_value, stderr = np.maximum(evidence.p_value, beyond.p_value), evidence.stderr * beyond.widening
    # Input that is shared raises rates together, so it explains no inhibition.
    is_negative = evidence.weight < 0
    weight, p_value = np.where(is_negative, [evidence.weight, evidence.p_value], [weight, p_value])
    return replace(
        evidence, weight=weight, stderr=stderr, p_value=p_value, upper=weight + room
    ), beyond.asymmetry


def _as_one_term(evidence: PairEvidence, parameters: Parameters, events: Events) -> TermEstimates:
    counts = dict(zip(events.names, events.counts.tolist(), strict=True))
    weights, variances = evidence.weight, np.clip(evidence.stderr, 1e-9, 1e3) ** 2
    return TermEstimates(
        weights[:, :, None],
        variances[:, :, None],
        weights**2 / variances,
        np.broadcast_to(evidence.dof, weights.shape),
        np.array([counts.get(name, 0) for name in parameters.names]),
    )


def linear_evidence(parameters: Parameters, events: Events, all_pairs: bool = False) -> PairEvidence:
    return pair_evidence(parameters, parameters.record_for(events), all_pairs=all_pairs)


def binned_evidence(parameters: Parameters, events: Events) -> PairEvidence:
    from hawkes.models.counts.evidence import count_evidence

    return PairEvidence(parameters.names, *count_evidence(parameters, events))


def pair_evidence(
    parameters: Parameters, record: Record, tick: float = 0.0, all_pairs: bool = False
) -> PairEvidence:
    """Refit the weights with the model's decays and profile, but without its penalty or its rank.

    The model's own weights are at most the start, so that the error bars hold however it was fitted.
    """
    parameters.require_decay("test its edges")
    record = as_modelled(parameters, record)
    record.require_spread()
    if parameters.batches is not None:
        evidence = pair_evidence(parameters.of_rows, record, parameters.tick_in(record), all_pairs)
        return _in_events(evidence, parameters, parameters.batches, record.counts)
    if parameters.mean_weight is None:
        record = replace(record, weights=None)
    memories, jumps, sources, weights = _candidates(parameters, record, all_pairs)
    d, n_terms, n_sources = weights.shape
    profile = parameters.profile_on(record.clock)
    if isinstance(memories, Memories):
        memories.tick, jumps = tick, jumps * tick_gains(jumps, tick)
    exposure = profile.exposure_in(record)
    # What would explain all of a stream's events as background, or as caused equally by its sources.
    flat = record.counts / np.where(exposure > 0, exposure, np.inf)
    even = (record.counts[:, None] / (n_terms * n_sources * (record.counts[sources] + 1)))[:, None]
    if weights.any():
        seed_share, baseline = _SEED_SHARE, np.clip(parameters.baseline, _SEED_SHARE * flat, flat)
    else:
        weights, seed_share, baseline = weights + even / 2, 0.0, flat / 2
    # The rate's jump for each unit of infectivity and of an event's weight.
    jumps = jumps / (parameters.mean_weight or 1.0)
    start = np.column_stack([(weights * jumps[:, :, None]).reshape(d, -1), baseline])
    seeds = np.pad((seed_share * even * jumps[:, :, None]).reshape(d, -1), ((0, 0), (0, 1)))
    products = _MOST_PRODUCTS if n_sources == d else _MOST_SCREENED_PRODUCTS
    affordable = int(min(products / max(record.n_events, 1), _MOST_INFORMATION / d) ** 0.5)
    design = Design(d, memories, BaselineLevel(profile))
    fit = fit_linear(design, record, start, max(affordable, _MOST_SOURCES + 1), seeds)
    residuals = residual_scores(design, record, fit.weights, delays := term_delays(parameters))
    tests = source_tests(fit, residuals, record, sources, jumps, delays, tick or parameters.tick_in(record))
    n_free = min(n_sources, fit.free.shape[1] - 1)
    return PairEvidence(parameters.names, sources, n_free=n_free, **tests._asdict())


def _in_events(
    evidence: PairEvidence, parameters: Parameters, law: BatchLaw, n_batches: np.ndarray
) -> PairEvidence:
    """From target batches to target events. The mean sizes of both streams have errors of their own."""
    events, batches = (model.infectivity.diagonal() for model in (parameters, parameters.of_rows))
    own_sizes = np.divide(events, batches, out=fresh_sizes(law), where=batches > 0)
    doubt = np.maximum(moment(law, 2) / law.mean_sizes**2 - 1, 0) / np.maximum(n_batches, 1)
    is_other = evidence.sources != np.arange(len(events))[:, None]
    sizes = np.where(is_other, fresh_sizes(law)[:, None], own_sizes[:, None])
    of_sizes = evidence.weight * np.sqrt(doubt[:, None] + doubt[evidence.sources]) * is_other
    stderr, upper = sizes * np.hypot(evidence.stderr, of_sizes), sizes * (evidence.upper + of_sizes)
    return replace(evidence, weight=sizes * evidence.weight, stderr=stderr, upper=upper)


def _candidates(
    parameters: Parameters, record: Record, all_pairs: bool
) -> tuple[Block, np.ndarray, np.ndarray, np.ndarray]:
    """The columns, their jumps (d, U), each stream's sources (d, f), and weights (d, U, f) to start from."""
    d, n_terms = parameters.n_streams, len(parameters.weights)
    if all_pairs or d <= _FEW_STREAMS or parameters.is_shaped:
        weights = np.maximum(np.stack([matrix.toarray() for matrix in parameters.weights], axis=1), 0.0)
        block, jumps = block_of(parameters.any_basis, d)
        return block, np.broadcast_to(jumps.T, (d, n_terms)), np.broadcast_to(np.arange(d), (d, d)), weights
    count = int(np.clip((_MOST_INFORMATION / d) ** 0.5 / n_terms, _LEAST_SOURCES, _MOST_SOURCES))
    sources = likely_sources(record, parameters.decays.T, count)
    memories = Memories(parameters.timed_basis, d, sources)
    targets = np.arange(d).repeat(sources.shape[1])
    weights = np.stack(
        [matrix.at(targets, sources.ravel()).reshape(d, -1) for matrix in parameters.weights], axis=1
    )
    return memories, memories.decays, sources, np.maximum(weights, 0.0)
