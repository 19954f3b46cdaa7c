"""Running work on a Dask cluster. Dask itself is imported only when a cluster is used."""

import pickle
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import Any, TypeVar

from hawkes.errors import HawkesError, missing_extra, warn
from hawkes.parallel.threads import map_in_order

Item = TypeVar("Item")
Result = TypeVar("Result")

_client: ContextVar[Any] = ContextVar("client", default=None)
_CONNECT_SECONDS = 10
# Enough that no worker idles while an earlier result is awaited; few enough that results do not pile up.
_TASKS_PER_THREAD = 4


@contextmanager
def running_on(client: Any) -> Iterator[None]:
    """Send the passes inside this block to a `distributed.Client`. None changes nothing."""
    if client is not None:
        _check_client(client)
    token = _client.set(_client.get() if client is None else client)
    try:
        yield
    finally:
        _client.reset(token)


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """Run the block on the cluster at `address`, and yield its client. With no address, yield None."""
    if address is None:
        yield None
        return
    distributed = _distributed()
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise HawkesError(
            f"Cannot reach a Dask scheduler at {address}: {error}. "
            "Give the address that `dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    with client, running_on(client):
        yield client


def on_cluster() -> bool:
    """Whether `map_anywhere` would send its work away."""
    return _client.get() is not None


def map_anywhere(
    function: Callable[[Item], Result], items: Sequence[Item], most_per_task: int = 1
) -> Iterator[Result]:
    """Like `map`, on the client set by `running_on` or else on threads, with few results waiting.

    For a cluster the function must pickle. It may run twice on an item, if a worker is lost. A task
    costs the scheduler milliseconds, so it takes up to `most_per_task` items, if no worker idles for that.
    """
    client = _client.get()
    return (
        map_in_order(function, items)
        if client is None
        else _map_on_cluster(client, function, items, most_per_task)
    )


def _map_on_cluster(
    client: Any, function: Callable[[Item], Result], items: Sequence[Item], most_per_task: int
) -> Iterator[Result]:
    import cloudpickle  # comes with Dask

    distributed = _distributed()
    threads = sum(client.nthreads().values())
    if not threads:
        warn("The Dask cluster has no workers yet. The work will wait for one.")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        # A task rather than scattered data, so that the scheduler can make it again for a lost worker.
        packed = client.submit(bytes, cloudpickle.dumps(function), pure=False)
    pending: deque[Any] = deque()
    size = max(min(len(items) // (_TASKS_PER_THREAD * max(threads, 1)), most_per_task), 1)
    try:
        for first in range(0, len(items), size):
            pending.append(client.submit(_call_packed, packed, items[first : first + size], pure=False))
            if len(pending) >= _TASKS_PER_THREAD * max(threads, 4):
                yield from pending.popleft().result()
        while pending:
            yield from pending.popleft().result()
    except distributed.KilledWorker as error:
        raise HawkesError(
            "Several Dask workers died on the same piece of work. Give them more memory, and see their logs."
        ) from error
    except CancelledError as error:
        raise HawkesError(
            f"The Dask cluster gave up the work, as when its scheduler stops: {error}"
        ) from error


def _call_packed(packed: bytes, items: Sequence[Any]) -> list[Any]:
    # Unpacked inside the task, a store that the worker cannot open fails like any other error of ours.
    return list(map(pickle.loads(packed), items))


def _check_client(client: Any) -> None:
    if not isinstance(client, _distributed().Client):
        raise HawkesError(
            f"client must be a distributed.Client, not {type(client).__name__}. "
            "Make one with distributed.Client(address)."
        )
    if client.status != "running":
        raise HawkesError(f"The Dask client is {client.status}. Connect a new one.")


def _distributed() -> ModuleType:
    try:
        import distributed
    except ImportError as error:
        raise missing_extra("dask", "Running on a cluster") from error
    return distributed
