"""`Offer`: the options that a plan may trade, at prices and in sizes that it can count on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from fasthedge._lazy import pd
from fasthedge.data.chain import Chain
from fasthedge.errors import InputError
from fasthedge.hedges.optimal.candidates import Candidates, as_candidates
from fasthedge.hedges.optimal.limits import Limits, as_limits
from fasthedge.planning.liquidity import Liquidity, with_room, with_spreads


@dataclass(frozen=True, eq=False)
class Offer:
    """A quote that had a single price has an assumed spread here.

    Attributes:
        sound: the whole chain without its unsound quotes. Backtests trade at these.
        allowed: the part of that which the hedge may hold.
        avoided: the unsound quotes that it could otherwise have held.
        max_legs, max_gross, lot, liquidity: as `plan` was given them, with the lot as a number.
    """

    sound: Chain
    allowed: Chain
    avoided: pd.DataFrame
    max_legs: int | None
    max_gross: float | None
    lot: float | None
    liquidity: Liquidity

    @classmethod
    def of(
        cls,
        chain: Chain,
        listed: Chain,
        unsound: pd.DataFrame,
        max_legs: int | None,
        max_gross: float | None,
        lot: float | None,
        liquidity: Liquidity,
    ) -> Offer:
        """`listed` is the part of the chain that the user allows."""
        sound, allowed = (without(each, unsound) for each in (chain, listed))
        if not len(allowed):
            raise InputError(
                f"instruments must include a sound quote, but the {listed.quotes['strike'][0]:g} "
                f"{listed.quotes['kind'][0]} and any others disagree with the rest of the chain"
            )
        if liquidity.max_share is not None:
            allowed = with_room(allowed, liquidity.max_share, lot)
        sound, allowed = (with_spreads(each, liquidity.assumed_spread) for each in (sound, allowed))
        avoided = unsound[_keys(unsound).isin(_keys(listed.quotes))].reset_index(drop=True)
        return cls(sound, allowed, avoided, max_legs, max_gross, lot, liquidity)

    @cached_property
    def candidates(self) -> Candidates:
        """The allowed options, for the optimiser."""
        return as_candidates(self.allowed, self.lot)

    @cached_property
    def limits(self) -> Limits:
        """On one deal's amounts of the candidates."""
        limits = as_limits(self.candidates, self.max_legs, self.max_gross, self.lot, None)
        share = self.liquidity.max_share
        return limits if share is None else limits.capped(share * self.candidates.open_interest)


def without(chain: Chain, quotes: pd.DataFrame) -> Chain:
    """A chain, or a part of one, less some of its quotes."""
    return chain._rows(~_keys(chain.quotes).isin(_keys(quotes))) if len(quotes) else chain


def _keys(quotes: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(quotes[["expiry", "strike", "kind", "mid"]])
