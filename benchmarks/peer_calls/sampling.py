"""The peers' simulators. Each returns the times of its runs, and one array of times per stream."""

from measure import repeated
from peer_calls.estimators import intensify_process


def with_tick(baseline, infectivity, decay, duration):
    from tick.hawkes import SimuHawkesExpKernels

    # Building its d² kernel objects is left out of the time.
    simulation = SimuHawkesExpKernels(
        infectivity, decay, baseline, end_time=duration, seed=1, verbose=False, force_simulation=True
    )
    return repeated(lambda: (simulation.reset(), simulation.simulate()))[0], list(simulation.timestamps)


def with_hawkes_rs(baseline, infectivity, decay, duration):
    from hawkes import multivariate

    parameters = multivariate.Parameters(baseline, infectivity, decay)
    return repeated(lambda: list(multivariate.simulate(parameters, duration, 1)))


def with_intensify_branching(baseline, infectivity, decay, duration):
    """Its `simulate` method thins, and is about ten times slower."""
    from intensify.core.simulation import branching_simulation_multivariate

    process = intensify_process(baseline, infectivity, decay)
    return repeated(lambda: branching_simulation_multivariate(process, duration, 1))
