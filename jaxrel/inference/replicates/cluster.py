"""The engine's chunks on a Dask cluster."""

import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from jaxrel.errors import InputError
from jaxrel.inference.replicates.chunk import Runner

_CONNECT_SECONDS = 10
# How long to wait for a first worker, and for a new one once all have gone.
_WORKER_SECONDS = 60
_REPLACEMENT_SECONDS = 20
_POLL_SECONDS = 1


@contextmanager
def cluster_runner(client: Any) -> Iterator[Runner]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: install jaxrel with its `dask` extra.") from None

    def run(work: Callable[[Any, Any], Any], tasks: list[Any]) -> Iterator[Any]:
        # The work is the result of a task, not scattered data, so the scheduler can restore it if a worker dies.
        packed = client.submit(bytes, cloudpickle.dumps(work), pure=False)
        futures = [client.submit(_run_packed, packed, pickle.dumps(task), pure=False) for task in tasks]
        try:
            while futures:
                yield _result(client, futures[0])
                del futures[0]
        except (distributed.KilledWorker, distributed.CancelledError, OSError, ImportError) as error:
            raise InputError(f"the Dask cluster could not finish: {error} Do its workers have this jaxrel?") from None
        finally:
            for future in futures:
                future.cancel()

    with ExitStack() as stack:
        try:
            if isinstance(client, str):
                client = stack.enter_context(distributed.Client(client, timeout=_CONNECT_SECONDS, set_as_default=False))
            if not isinstance(client, distributed.Client):
                raise TypeError("it is neither a Dask client nor an address")
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"cannot use the Dask scheduler {client!r}: {error}.") from None
        yield run


def _result(client: Any, future: Any) -> Any:
    """Dask itself would wait for ever for a worker to come back."""
    last_seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
        if future.done():
            # Its transfer takes longer than the poll.
            with suppress(TimeoutError):
                return future.result(timeout=_REPLACEMENT_SECONDS)
        if client.nthreads():
            last_seen = time.monotonic()
        elif time.monotonic() - last_seen > _REPLACEMENT_SECONDS:
            raise InputError(
                f"every worker of the Dask cluster has stopped, and none came back in {_REPLACEMENT_SECONDS} seconds. "
                "See the workers' logs, start them again, or run without the cluster."
            )


def _run_packed(packed: bytes, task: bytes) -> Any:
    return pickle.loads(packed)(pickle.loads(task), None)
