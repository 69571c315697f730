"""Connecting a command to a Dask cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from markovia.errors import MarkoviaError, extra

if TYPE_CHECKING:
    from concurrent.futures import Executor

SECONDS_TO_CONNECT = 10


@contextmanager
def executor_for(address: str | None) -> Iterator["Executor | None"]:
    """Yield the executor of the Dask scheduler at an address; with no address, None."""
    if address is None:
        yield None
        return
    distributed = extra("distributed", "cluster")
    try:
        client = distributed.Client(address, timeout=SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise MarkoviaError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=SECONDS_TO_CONNECT)
        except TimeoutError:
            raise MarkoviaError(f"the Dask scheduler at {address!r} has no workers.") from None
        # Not pure: Dask would otherwise hash every task's arrays to look for a cached result.
        yield client.get_executor(pure=False)
