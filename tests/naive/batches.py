"""The log-likelihood of batches, arrival by arrival, from its definition."""

import math
from collections import Counter

import numpy as np


def log_likelihood(leads, law, times, streams, stop, tick=0.0):
    """`leads` has the arrivals' `baseline`, `weights` and `decays`. The window is (0, stop)."""
    d, joint, inheritance = len(leads.baseline), law._companions, law._inheritance
    weights, decays = np.array([each.toarray() for each in leads.weights]), leads.decays
    batches = [
        (time, k, n) for (time, k), n in Counter(zip(times.tolist(), streams.tolist(), strict=True)).items()
    ]
    classes = np.array([int(n - 1).bit_length() for n in law.sizes])
    scales = (law.chances @ law.sizes) / (law.chances @ law.sizes**law.exponent)

    def caused(time, k):
        """The rate that each earlier batch gives the lead k, by term."""
        for earlier, source, n in batches:
            if earlier < time:
                shape = decays[:, k] * np.exp(-decays[:, k] * (time - earlier))
                if tick:
                    shape = (
                        -np.diff(np.exp(-np.outer(decays[:, k], [time - earlier - tick, time - earlier])))[
                            :, 0
                        ]
                        / tick
                    )
                yield source, n, weights[:, k, source] * shape * scales[source] * n**law.exponent

    def size_chance(time, k, n, rate):
        listed, own = law.chances[k, law.sizes == n].sum(), int(n - 1).bit_length()
        reserve = law._unseen / (law.sizes[-1] + 1) * (1 - 1 / (law.sizes[-1] + 1)) ** (n - 1)
        if inheritance is None:
            return (1 - law._unseen) * listed + reserve
        fresh = inheritance.fresh[k, own]
        chance = fresh
        for source, size, rates in caused(time, k):
            if source == k:
                its = int(size - 1).bit_length()
                chance += rates @ inheritance.chances[k, :, its] / rate * ((its == own) - fresh)
        within = listed / law.chances[k, classes == own].sum()
        return ((1 - law._unseen) * within * fresh + reserve) * chance / fresh

    def reach_chance(lead, reached):
        if joint is None:
            return 1.0
        each = [
            joint.chances[lead, k] if k in reached else 1 - joint.chances[lead, k]
            for k in range(d)
            if k != lead
        ]
        return joint.spread[lead] * math.prod(each) + (1 - joint.spread[lead]) * (len(reached) == 1)

    groups, total = range(d) if joint is None else joint.groups, -leads.baseline.sum() * stop
    for time, group in {(time, groups[k]) for time, k, _ in batches}:
        sizes = {k: n for other, k, n in batches if other == time and groups[k] == group}
        rates = {k: leads.baseline[k] + sum(part.sum() for *_, part in caused(time, k)) for k in sizes}
        total += math.log(sum(rates[k] * reach_chance(k, sizes) for k in sizes))
        total += sum(math.log(size_chance(time, k, n, rates[k])) for k, n in sizes.items())
    for time, k, n in batches:
        total -= scales[k] * n**law.exponent * (weights[:, :, k] * -np.expm1(-decays * (stop - time))).sum()
    return total
