"""Generates a market for the five shipped families. No company, price or action in it is real.

    market = generate_market(securities=300, first=dt.date(2025, 1, 2), last=dt.date(2025, 1, 10), seed=1)
    market.inputs      # model.inputs.Inputs: every family starts at its base values at the close of `first`
    market.universe    # the tables of a review: facts, holders and volumes
    write_folder(market, Path("data"))   # the same as a data folder

One seed gives one market. At 9,000 securities the indices have their full sizes; with fewer they shrink in
proportion, but for China 10. The actions are corporate ones, at least one of each kind. Index changes come
from reviews (`review.history`), which want `history_months=6` or more of prices before `first`.
"""

from indexcalc.sample.folder import write_folder
from indexcalc.sample.market import Market, generate_market

__all__ = ["Market", "generate_market", "write_folder"]
