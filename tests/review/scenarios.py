"""A shipped family with two ordinary members, and candidates that a test describes."""

import functools
from dataclasses import replace
from decimal import Decimal

from indexcalc.model.calendar import Calendar, Exchange, calendar_code
from indexcalc.model.inputs import Inputs, Member
from indexcalc.model.universe import Universe, UniverseRow
from indexcalc.review import report
from indexcalc.review.history import with_reviews
from indexcalc.review.preview import review_index
from tests.families.markets import day, definitions, security

QUARTERS = ("2024-06-30", "2024-09-30", "2024-12-31", "2025-03-31")
TYPICAL = {
    "sp-us": {"exchange": "XNYS", "country": "US"},
    "sp-adr": {"exchange": "XNYS", "country": "GB", "parent": "S&P Europe 350", "listing": "level II"},
    "citi-dr": {"exchange": "XNYS", "country": "IN", "type": "ADR"},
    "sp-china10": {"exchange": "XNAS", "country": "CN"},
    "sp-citic": {"exchange": "XSHG", "country": "CN", "currency": "CNY"},
}


@functools.cache
def trading_days(exchange, first, last):
    return list(Calendar([Exchange(calendar_code(exchange) or "XNYS")]).days(day(first), day(last)))


class Study:
    """Every stock closes at 1 unless told, so its shares are its market cap and its volume its value."""

    def __init__(self, family, changes="", first="2024-05-01", base="2025-05-01", last="2025-06-30"):
        self.family, self.span = family, (first, last)
        self.text = f'families = ["{family}"]\n{changes}\n[family.{family}]\nbase_date = {base}'
        self.securities, self.members, self.actions, self.facts, self.holdings = [], [], [], [], []
        self.prices, self.volumes, self.warnings = {}, {}, []
        self.fx = {day(first): {"EUR": Decimal("0.9"), "SGD": Decimal(2)}}

    def stock(
        self, symbol, cap=4e9, *, member="", iwf=1, volume=5e7, close=1, earnings=(1, 1, 1, 1), **facts
    ):
        columns = TYPICAL[self.family] | facts
        listed = columns.pop("listed", "2000-01-03")
        row = security(symbol, str(int(cap)), iwf, **columns)
        self.securities.append(replace(row, as_of=day(self.span[0])))
        self.members += [Member(index, symbol, Decimal(1)) for index in member.split()]
        self.learn(None, symbol, listed=day(listed))
        for end, profit in zip(QUARTERS, earnings, strict=True):
            if profit is not None:
                self.learn(end, symbol, quarter=day(end), earnings=Decimal(profit))
        for date in trading_days(row.exchange, *self.span):
            if date >= day(listed):
                self.prices.setdefault(date, {})[symbol] = Decimal(close)
                if volume is not None:
                    self.volumes.setdefault(date, {})[symbol] = Decimal(str(volume))
        return self

    def learn(self, date, symbol, **values):
        self.facts.append(UniverseRow(date and day(date), symbol, values))
        return self

    @property
    def inputs(self):
        rows = (tuple(self.securities), tuple(self.members), self.prices, tuple(self.actions), self.fx)
        return Inputs(definitions(self.text), *rows)

    @property
    def universe(self):
        return Universe(tuple(self.facts), tuple(self.holdings), self.volumes)

    def review(self, index, date=None, **options):
        date = date and day(date)
        return review_index(self.inputs, self.universe, index, self.warnings.append, date=date, **options)

    def changes(self, index, date=None, **options):
        """As "+NEW -OLD"."""
        actions = self.review(index, date, **options).proposal.actions
        signs = {"add": "+", "delete": "-"}
        return " ".join(
            sorted(signs[a.type] + a.symbol for a in actions if a.type in signs and a.index == index)
        )

    def candidates(self, index, date=None, **options):
        header, rows = report.candidates(self.review(index, date, **options))
        return {row[0]: dict(zip(header, row, strict=True)) for row in rows}

    def history(self, **options):
        actions = with_reviews(self.inputs, self.universe, self.warnings.append, **options).actions
        return [f"{a.date} {a.type} {a.symbol}" for a in actions[len(self.actions) :]]
