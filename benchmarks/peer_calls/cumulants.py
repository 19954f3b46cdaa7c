"""tick's integrated cumulants."""

from measure import repeated


def with_tick(lists, duration, window):
    """The rates and covariance alone. Its public `compute_cumulants` would add the third cumulant."""
    from tick.hawkes import HawkesCumulantMatching

    learner = HawkesCumulantMatching(window)
    learner.end_times = float(duration)
    learner._set_data(lists)
    computer = learner._cumulant_computer
    return repeated(lambda: (computer.compute_L(), computer.compute_C_and_J()))[0], computer.C
