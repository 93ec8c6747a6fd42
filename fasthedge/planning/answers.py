"""Shares a mark's `crossed` and `realised_vol` among the deals of a book."""

from collections.abc import Mapping
from typing import Any

from fasthedge.errors import InputError
from fasthedge.instruments.base import Portfolio
from fasthedge.instruments.terms import Triggered, terms_of
from fasthedge.planning.crossings import answers_for
from fasthedge.planning.known_path import barriers_in
from fasthedge.planning.replay import continuous_swaps

SIDES = frozenset({"up", "down"})


def crossed_by_deal(
    crossed: Any, targets: Mapping[str, Portfolio], contracts: Portfolio
) -> dict[str, Any]:
    """Each deal's answer. A list goes by the order of `contracts`, which are those of all deals.

    A dict is by deal unless its keys are sides. If a deal is named like a side, the deal is meant.
    """
    if isinstance(crossed, Mapping):
        keys = set(crossed)
        by_side = keys <= SIDES and not keys & set(targets)
        # Beside a single deal, a misspelt side is likelier than a misspelt name.
        if keys & set(targets) or (len(targets) > 1 and not (keys and by_side)):
            return _by_name("crossed", crossed, targets)
    if len(targets) == 1:
        return dict.fromkeys(targets, crossed)
    try:
        answers = answers_for(contracts, crossed)
    except InputError as error:
        raise InputError(f"{error}; or give the answers by the name of each deal") from None
    triggered = [held for held, _ in contracts if isinstance(held, Triggered)]
    said = dict(zip(triggered, answers, strict=True))
    watched = {held for held in triggered if barriers_in(terms_of(held))}
    return {
        name: [said[held] for held, _ in target if isinstance(held, Triggered) and held in watched]
        for name, target in targets.items()
    }


def realised_vol_by_deal(given: Any, targets: Mapping[str, Portfolio]) -> dict[str, Any]:
    """Swaps differ in what they count and until when, so one number serves only one deal."""
    if isinstance(given, Mapping):
        return _by_name("realised_vol", given, targets)
    if given is None or len(targets) == 1:
        return dict.fromkeys(targets, given)
    swaps = [name for name, target in targets.items() if continuous_swaps(target)]
    if len(swaps) != 1:
        raise InputError(
            f"realised_vol needs exactly one deal with a swap that is sampled continuously, but "
            f"the book has {len(swaps)}{'; give it by the name of each deal' if swaps else ''}"
        )
    return _by_name("realised_vol", {swaps[0]: given}, targets)


def _by_name(
    keyword: str, given: Mapping[Any, Any], targets: Mapping[str, Portfolio]
) -> dict[str, Any]:
    if unknown := [name for name in given if name not in targets]:
        raise InputError(
            f"{keyword} must name only the plan's deals, got {', '.join(map(repr, unknown))}; they "
            f"are {', '.join(map(repr, targets))}"
        )
    return {name: given.get(name) for name in targets}
