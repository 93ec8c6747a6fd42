"""The papers' tables beside ours. Each module here yields its own from `tables()`."""

from typing import NamedTuple

import pandas as pd


class PaperTable(NamedTuple):
    title: str
    frame: pd.DataFrame  # with columns for the printed figures and for ours
    note: str = ""  # the misprint or convention that explains a difference
