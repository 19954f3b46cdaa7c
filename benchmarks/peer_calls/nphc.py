"""tick's cumulant matching, which needs TensorFlow."""

from measure import repeated


def with_tick(lists, duration, window):
    from tick.hawkes import HawkesCumulantMatchingTf

    def fit():
        learner = HawkesCumulantMatchingTf(window)
        learner.fit(lists, float(duration))
        return learner.adjacency

    HawkesCumulantMatchingTf(window, max_iter=1).fit([each[:100] for each in lists])  # loads TensorFlow
    return repeated(fit)
