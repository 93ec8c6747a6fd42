"""The aliases that public signatures share. Users import them from `fasthedge.typing`."""

import concurrent.futures
import datetime
import os
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray: TypeAlias = NDArray[np.float64]
DateLike: TypeAlias = str | datetime.date | np.datetime64
FilePath: TypeAlias = str | os.PathLike[str]
OptionKind: TypeAlias = Literal["call", "put"]
Exercise: TypeAlias = Literal["european", "american"]
Objective: TypeAlias = Literal["variance", "cvar", "super-replication"]
Scheme: TypeAlias = Literal["qe", "euler"]
_Weighting: TypeAlias = Literal["auto", "vega", "spread", "price"]
Weights: TypeAlias = _Weighting | ArrayLike
WEIGHTINGS = get_args(_Weighting)


class DaskClient(Protocol):
    """A `distributed.Client`, described so that Dask need not be installed."""

    def scheduler_info(self) -> Any: ...


Executor: TypeAlias = concurrent.futures.Executor | DaskClient

# What a market or a claim is made of: `float` for one, and anything else for an array of them. A
# bare `Market` or `Claim` is one. Only type checkers read the default, which needs Python 3.13.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    Number = TypeVar("Number", bound=ArrayLike, covariant=True, default=float)
else:
    from typing import TypeVar

    Number = TypeVar("Number", bound=ArrayLike, covariant=True)
