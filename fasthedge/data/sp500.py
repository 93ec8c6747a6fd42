"""The bundled example surface."""

import numpy as np

from fasthedge.data.chain import Chain
from fasthedge.data.rows import Rows
from fasthedge.data.units import priced_from_vols
from fasthedge.market import Market

_STRIKES = (0.8, 0.85, 0.9, 0.95, 0.975, 1.0, 1.025, 1.05, 1.1, 1.15, 1.2)
# Implied vols in percent, by days to expiry.
_VOLS = {
    30: (18.265, 18.265, 18.265, 14.812, 12.929, 11.439, 10.719, 10.918, 12.721, 12.794, 12.794),
    60: (17.034, 17.014, 17.475, 14.898, 13.424, 12.206, 11.401, 11.103, 11.643, 11.397, 11.445),
    90: (20.711, 20.355, 17.873, 15.328, 14.141, 13.123, 12.341, 11.859, 12.001, 13.357, 13.323),
    180: (22.122, 19.878, 17.878, 16.047, 15.205, 14.445, 13.787, 13.259, 12.661, 12.69, 13.337),
    360: (21.609, 20.083, 18.636, 17.288, 16.664, 16.075, 15.526, 15.033, 14.219, 13.67, 13.417),
    540: (21.524, 20.285, 19.117, 18.03, 17.522, 17.042, 16.595, 16.18, 15.457, 14.895, 14.5),
    720: (21.699, 20.646, 19.656, 18.735, 18.305, 17.897, 17.511, 17.147, 16.499, 15.953, 15.512),
}


def sp500_2013() -> Chain:
    """77 S&P 500 calls of 15 May 2013, scaled to a spot of 1 (the index stood at 1658.78).

    The implied vols are Table 4 of Mayer, Packham and Schmidt, "Static hedging under maturity
    mismatch", who credit Bloomberg. As there, rates are zero and a year has 360 days. Bid and
    ask are equal.

    Returns:
        A new `Chain`, of 11 strikes at each of 7 expiries.

    Example:
        >>> import fasthedge as fh
        >>> fh.data.sp500_2013()
        Chain of 77 quotes on 2013-05-15: spot 1, 7 expiries from 0.0833 to 2 years
    """
    today, market = np.datetime64("2013-05-15"), Market(1.0)
    days = np.repeat(list(_VOLS), len(_STRIKES))
    vols = np.ravel(list(_VOLS.values())) / 100
    strikes = np.tile(_STRIKES, len(_VOLS))
    quotes = Rows(expiry=days / 360, expiry_date=today + days, strike=strikes, bid=vols, ask=vols)
    priced = priced_from_vols(quotes.assign(kind="call"), market)
    return Chain(priced.to_frame(), market, as_of=today)
