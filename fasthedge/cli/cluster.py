"""Connecting to the Dask scheduler that --scheduler names."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

from fasthedge.errors import InputError

PATIENCE = 10.0  # seconds


@contextmanager
def connected(address: str | None) -> Iterator[Any]:
    """A client of a cluster whose workers can run this library, or None without an address."""
    if address is None:
        yield None
        return
    if not address.strip():
        raise InputError("--scheduler must be an address such as tcp://HOST:8786, got nothing")
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError as error:
        raise InputError('--scheduler needs Dask: pip install ".[dask]"') from error
    try:
        # A client given a malformed address hangs as it is discarded, so parse that first.
        get_address_host_port(address)
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler must be the address of a running Dask scheduler, got {address!r}: {error}"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError as error:
            raise InputError(f"--scheduler must have a worker, but {address!r} has none") from error
        # A lambda travels by value, so it also runs where this module is missing.
        installed = client.run(lambda: find_spec("fasthedge") is not None)
        if lacking := [worker for worker, found in installed.items() if not found]:
            raise InputError(f"--scheduler's workers must have fasthedge, but {lacking[0]} has not")
        yield client
