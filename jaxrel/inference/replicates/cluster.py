"""The engine's chunks on a Dask cluster."""

import pickle
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxrel.errors import InputError
from jaxrel.inference.replicates.chunk import Job, Replicates, run_chunk
from jaxrel.inference.replicates.engine import Runner, Task

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60


@contextmanager
def cluster_runner(client: Any) -> Iterator[Runner]:
    try:
        import cloudpickle
        import distributed
    except ImportError:
        raise InputError("a cluster needs Dask: install jaxrel with its `dask` extra.") from None

    def run(job: Job, tasks: list[Task]) -> Iterator[Replicates]:
        # The job is the result of a task, not scattered data, so the scheduler can restore it if a worker dies.
        packed = client.submit(bytes, cloudpickle.dumps(job), pure=False)
        futures = [client.submit(_run_packed, packed, *task, pure=False) for task in tasks]
        try:
            while futures:
                yield futures.pop(0).result()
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


def _run_packed(packed: bytes, *task: Any) -> Replicates:
    return run_chunk(pickle.loads(packed), *task)
