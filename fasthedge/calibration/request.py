"""The arguments of `calibrate`, as every kind of fit receives them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from fasthedge.data.chain import Chain
from fasthedge.models.base import Model


class Request(NamedTuple):
    """`model_class`, `weights`, `start` and `fixed` are left for each kind of fit to check."""

    model_class: Any
    chain: Chain
    weights: Any
    start: Model | Mapping[str, Any] | None
    fixed: Mapping[str, Any] | None
    starts: int | None
    max_iterations: int
    restrain: bool
