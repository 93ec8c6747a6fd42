"""`Offer`: the options that a plan may trade, at prices and in sizes that it can count on."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from fasthedge._checks import Array, instance
from fasthedge._lazy import pd
from fasthedge.data.chain import Chain
from fasthedge.data.trades import is_quoted, on_listed_expiries, trade_list, with_offers
from fasthedge.errors import InputError, warn
from fasthedge.hedges.optimal.candidates import Candidates, as_candidates
from fasthedge.hedges.optimal.limits import Limits, as_limits
from fasthedge.instruments.base import Portfolio, of_kind
from fasthedge.instruments.european import Bond, Call, Forward, Put, Vanilla
from fasthedge.planning.liquidity import Liquidity, with_room, with_spreads

_CONTRACT = ["expiry", "strike", "kind"]


@dataclass(frozen=True, eq=False)
class Offer:
    """A quote that had a single price has an assumed spread here.

    Attributes:
        sound: the whole chain without its unsound quotes. Backtests trade at these.
        allowed: the part of that which the hedge may hold.
        avoided: the unsound quotes that it could otherwise have held.
        held: the options, forwards and bonds that are already owned.
        idle: further options that are owned, but have no sound quote. They stay as they are.
        max_legs, max_gross, lot, liquidity: as `plan` was given them, with the lot as a number.
    """

    sound: Chain
    allowed: Chain
    avoided: pd.DataFrame
    max_legs: int | None
    max_gross: float | None
    lot: float | None
    liquidity: Liquidity
    held: Portfolio = field(default_factory=Portfolio)
    idle: Portfolio = field(default_factory=Portfolio)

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

    def holding(self, held: Portfolio, chain: Chain) -> Offer:
        """The same offer, to someone who already owns some options of this whole `chain`."""
        listed = with_offers(chain)
        held = on_listed_expiries(held, listed)
        for one, quantity in held:
            instance("held", one, (Vanilla, Forward, Bond), "calls, puts, forwards and bonds")
            if isinstance(one, Vanilla) and not _is_listed(one, listed):
                raise InputError(
                    f"held must hold only options that the chain lists, got {one!r}; times count "
                    f"from today, as those of mark.hedge do"
                )
            lots = quantity / self.lot if self.lot and isinstance(one, Vanilla) else 0.0
            if not math.isclose(lots, round(lots)):
                raise InputError(
                    f"held must hold whole lots of {self.lot:g}, got {quantity:g} of {one!r}"
                )
        options = of_kind(held, Vanilla)
        if idle := Portfolio(p for p in options if not is_quoted(p.instrument, self.sound)):
            warn(
                f"{len(idle)} of the options held, such as {idle[0].instrument!r}, have no sound "
                f"bid and ask; they stay as they are, and do not count as a hedge",
                UserWarning,
            )
        return replace(self, held=held - idle, idle=idle)

    @cached_property
    def candidates(self) -> Candidates:
        """For the optimiser: the allowed options, and those that are held."""
        if not (options := of_kind(self.held, Vanilla)):
            return as_candidates(self.allowed, self.lot)
        owned, both = trade_list(options, self.sound), copy.copy(self.allowed)
        both.quotes = pd.concat([both.quotes, self.sound.quotes.merge(owned[_CONTRACT])])
        return as_candidates(both, self.lot)

    @cached_property
    def held_amounts(self) -> Array:
        """Of each candidate."""
        return self.candidates.amounts_in(self.held)

    @cached_property
    def limits(self) -> Limits:
        """On the order in each candidate. One that is held but not allowed may only be closed."""
        candidates, share = self.candidates, self.liquidity.max_share
        most = (
            np.full(len(candidates), np.inf) if share is None else share * candidates.open_interest
        )
        for number in np.flatnonzero(self.held_amounts).tolist():
            most[number] = most[number] if is_quoted(candidates[number], self.allowed) else 0.0
        return as_limits(candidates, self.max_legs, self.max_gross, self.lot, None).capped(most)


def without(chain: Chain, quotes: pd.DataFrame) -> Chain:
    """A chain, or a part of one, less some of its quotes."""
    return chain._rows(~_keys(chain.quotes).isin(_keys(quotes))) if len(quotes) else chain


def _is_listed(option: Vanilla, chain: Chain) -> bool:
    """One with no market today has left the chain, but its call or put shows that it exists."""
    return any(is_quoted(kind(option.strike, option.expiry), chain) for kind in (Call, Put))


def _keys(quotes: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(quotes[[*_CONTRACT, "mid"]])
