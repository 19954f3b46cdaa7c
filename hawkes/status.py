"""The ways in which an iterative solver can end."""

from enum import StrEnum

from hawkes.errors import warn


class Status(StrEnum):
    """How a solver ended. Each value equals its text, such as `"out of steps"`.

    "converged" passed the solver's test of an optimum. "stalled" stopped improving short of one.
    "diverged" has a loss that rose or stopped being finite. "out of steps" reached `max_iter`.
    """

    CONVERGED = "converged"
    STALLED = "stalled"
    DIVERGED = "diverged"
    OUT_OF_STEPS = "out of steps"


def warn_unless_converged(subject: str, status: Status, reason: str) -> None:
    if status != Status.CONVERGED:
        warn(f"{subject} did not converge ({status}): {reason}.")
