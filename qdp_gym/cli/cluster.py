"""Simulating on a Dask cluster."""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from importlib import import_module

from qdp_gym._support.errors import ProblemError
from qdp_gym._support.remote import guarded
from qdp_gym.cli.output import print_warning

_SECONDS_TO_CONNECT = 10


@contextmanager
def cluster_executor(address: str | None) -> Iterator[Executor | None]:
    """Connect to the Dask scheduler at `address`, and yield its executor. Without an address, yield None."""
    if address is None:
        yield None
        return
    try:
        distributed = import_module("dask.distributed")
    except ImportError:
        raise ProblemError("this needs Dask; pip install 'qdp-gym[cluster]'", "--scheduler") from None
    try:
        client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT)
    except (OSError, ValueError) as error:
        remedy = "give the address that `dask scheduler` printed, as tcp://HOST:PORT"
        raise ProblemError(f"cannot connect to {address!r} ({error}); {remedy}", "--scheduler") from None
    with client:
        if not client.nthreads():
            print_warning(f"the scheduler at {address} has no workers yet; waiting for one")
        yield guarded(client.get_executor())
