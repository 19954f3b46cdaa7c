"""The cluster sampler beside Ogata's thinning: the same law, at a cost that does not grow with streams."""

import time

import hawkes

N_EVENTS = 50_000

print(f"{'streams':>8} {'method':>9} {'events':>8} {'ns per event':>12}")
for n_streams in (10, 100, 1_000, 10_000):
    truth = hawkes.datasets.planted_groups(n_streams, n_groups=5, n_events=N_EVENTS)
    model, duration = truth.model, truth.events.duration
    for method in ("cluster", "thinning"):
        model.simulate(duration / 100, method=method)  # compiles the kernels, if need be
        start = time.perf_counter()
        events = model.simulate(duration, seed=1, method=method)
        cost = (time.perf_counter() - start) / len(events)
        print(f"{n_streams:>8,} {method:>9} {len(events):>8,} {cost * 1e9:>12,.0f}")
