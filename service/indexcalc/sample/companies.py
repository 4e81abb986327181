"""Generates companies, their facts and holders, and the first members of each index."""

import datetime as dt
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

from indexcalc.model.inputs import Member
from indexcalc.model.security import Figures, Security
from indexcalc.model.universe import Holding, Value

FULL_SIZE = 9000
COUNTS = {
    "SPX": 500,
    "MID": 400,
    "SML": 600,
    "OEX": 100,
    "CSP100": 100,
    "CSP200": 200,
    "CSPSC": 300,
    "CSSP50": 50,
}
SECTORS = (
    *("Energy", "Materials", "Industrials", "Consumer Discretionary", "Consumer Staples", "Health Care"),
    *("Financials", "Information Technology", "Telecommunication Services", "Utilities"),
)
# The parent index of each country's large companies. The order puts every region in a small market.
PARENTS = {
    "GB": "S&P Europe 350",
    "JP": "S&P/TOPIX 150",
    "BR": "S&P Latin America 40",
    "KR": "S&P Asia 50",
    "CA": "S&P/TSX 60",
    "AU": "S&P/ASX All Australian 50",
    "ZA": "",
    "IN": "",
    "DE": "S&P Europe 350",
    "RU": "",
    "MX": "S&P Latin America 40",
    "TW": "S&P Asia 50",
    "FR": "S&P Europe 350",
    "IL": "",
}
PER_USD = {"USD": 1.0, "CNY": 7.2, "SGD": 1.35, "EUR": 0.92}
_INELIGIBLE_TYPES = ("ETF", "closed-end fund", "MLP", "mortgage REIT", "royalty trust")


@dataclass(slots=True)
class Company:
    """Describes a company. `market` is "us", "china", "dr" or "overseas"; `turnover` is a daily fraction."""

    market: str
    security: Security
    price: float
    turnover: float
    facts: dict[str, Value] = field(default_factory=dict)
    ordinary: bool = True
    """It passes its family's screens at the start."""
    listed: dt.date | None = None
    """For one that lists after the first close."""

    @property
    def symbol(self) -> str:
        return self.security.symbol


def scaled(count: int, securities: int) -> int:
    """Returns an index's number of members, scaled down for a market of only this many `securities`."""
    return max(3, min(count, round(count * securities / FULL_SIZE)))


def companies(count: int, first: dt.date, rng: random.Random) -> list[Company]:
    """Generates `count` companies, largest first within each market."""
    overseas, receipts, mainland = max(16, count // 90), max(24, count * 11 // 90), max(20, count // 5)
    makers = (
        (_us, count - overseas - receipts - mainland),
        (_china, mainland),
        (_dr, receipts),
        (_overseas, overseas),
    )
    generated = [make(number, size, first, rng) for make, size in makers for number in range(size)]
    for company in generated:
        company.facts["listed"] = first - dt.timedelta(days=rng.randrange(500, 5000))
    home = [company for company in generated if company.market == "us" and company.ordinary]
    for main, second in zip(home[1::150], home[::-1], strict=False):
        main.facts["company"] = second.facts["company"] = main.security.name
        second.ordinary, second.turnover = False, second.turnover / 10
    return generated


def _company(
    market: str, number: int, cap_usd: float, first: dt.date, rng: random.Random, **row: str
) -> Company:
    price = round(rng.uniform(8, 160), 2)
    ratio = Fraction(rng.choice((1, 1, 2, 4, 5)) if market in ("dr", "overseas") else 1)
    currency = row.get("currency", "USD")
    shares = max(100_000, round(cap_usd * PER_USD[currency] / price * ratio, -3))
    iwf = Decimal(rng.randrange(30, 80) if market == "china" else rng.randrange(60, 101)) / 100
    security = Security(
        f"{ {'us': 'US', 'china': 'CN', 'dr': 'DR', 'overseas': 'OC'}[market] }{number + 1:04}",
        name=f"Generated {market} company {number + 1}",
        exchange=row["exchange"],
        currency=currency,
        country=row["country"],
        sector=SECTORS[number % len(SECTORS)],
        figures=Figures(Decimal(int(shares)), iwf, ratio),
        as_of=first,
    )
    return Company(market, security, price, rng.uniform(0.003, 0.012))


def _us(number: int, size: int, first: dt.date, rng: random.Random) -> Company:
    rank = (number + 1) * 6000 / size
    cap = 3.9e9 * (500 / rank) ** (0.8 if rank < 500 else 1.7)
    exchange = "XNAS" if number % 3 == 0 else "XNYS"
    company = _company("us", number, cap, first, rng, exchange=exchange, country="US")
    company.facts = {"type": "REIT" if number % 23 == 7 else "common", "options": "yes"}
    if number % 17 == 16:
        company.facts["type"], company.ordinary = rng.choice(_INELIGIBLE_TYPES), False
    elif rank > 2000 and number % 19 == 0:
        company.turnover = rng.uniform(0.0002, 0.0006)  # On either side of the Total Market's 10% a year.
    return company


def _china(number: int, size: int, first: dt.date, rng: random.Random) -> Company:
    cap = 1.2e11 / ((number + 1) * 1800 / size) ** 0.75
    exchange = "XSHE" if number % 3 == 2 else "XSHG"
    company = _company("china", number, cap, first, rng, exchange=exchange, country="CN", currency="CNY")
    company.ordinary = number % 29 != 13
    company.facts = {"type": "A share", "st": "no" if company.ordinary else "yes"}
    return company


def _dr(number: int, size: int, first: dt.date, rng: random.Random) -> Company:
    country = list(PARENTS)[number % len(PARENTS)]
    cap = 2e11 / ((number + 1) * 1100 / size) ** 0.85
    london = country in ("IN", "RU") or (country in ("KR", "TW") and number % 4 == 1)
    company = _company("dr", number, cap, first, rng, exchange="XLON" if london else "XNYS", country=country)
    listing = "GDR" if london else "ordinary" if country == "CA" else rng.choice(("level II", "level III"))
    parent = PARENTS[country] if number < size * 0.6 else ""
    company.facts = {"type": "common" if country == "CA" else "GDR" if london else "ADR"}
    company.facts |= {"listing": listing, "parent": parent or "none"}
    return company


def _overseas(number: int, size: int, first: dt.date, rng: random.Random) -> Company:
    exchange, currency = ("XSES", "SGD") if number % 5 == 3 else ("XNAS", "USD")
    cap = 6e10 / (number + 1) ** 1.1
    company = _company(
        "overseas", number, cap, first, rng, exchange=exchange, country="CN", currency=currency
    )
    company.ordinary = number % 7 != 5
    company.facts = {"type": "ADR", "h_shares": "no" if company.ordinary else "yes", "parent": "none"}
    company.facts["listing"] = "level III" if exchange == "XNAS" else "ordinary"
    return company


def holdings(company: Company, iwf: Decimal, date: dt.date | None) -> Iterator[Holding]:
    """Yields holders that give this IWF under any family's rules, if one block of over 10% can."""
    if iwf < Decimal("0.9"):
        kind = "government" if company.market == "china" else "founder"
        yield Holding(date, company.symbol, "Generated block holder", kind, 1 - iwf)
        yield Holding(date, company.symbol, "Generated fund", "mutual fund", Decimal("0.08"))


def first_members(generated: list[Company]) -> Iterator[Member]:
    def listed(*markets: str, where: Callable[[Company], bool] = lambda c: c.ordinary) -> list[Company]:
        return [c for c in generated if c.market in markets and not c.listed and where(c)]

    def in_parent(company: Company) -> bool:
        return company.facts["parent"] != "none" and company.security.exchange != "XLON"

    def liquid(company: Company) -> bool:
        figures = company.security.figures
        traded = company.turnover * company.price * float((figures.shares or 0) / figures.adr_ratio.numerator)
        return company.security.exchange != "XSES" and company.facts["type"] != "common" and traded > 2e6

    lists = {
        "SPTMI": listed("us"),
        "CSPCOMP": listed("china", where=lambda company: True),
        "SPADR": listed("dr", where=in_parent),
        "CLDRWXUS": listed("dr", "overseas", where=liquid),
    }
    for market, tiers, top in (("us", "SPX MID SML", "OEX"), ("china", "CSP100 CSP200 CSPSC", "CSSP50")):
        rest = listed(market)
        lists[top] = rest[: scaled(COUNTS[top], len(generated))]
        for index in tiers.split():
            count = scaled(COUNTS[index], len(generated))
            lists[index], rest = rest[:count], rest[count:]
    for index, members in lists.items():
        yield from (Member(index, company.symbol) for company in members)
    yield from (Member("STCH10", company.symbol, Decimal("0.1")) for company in listed("overseas")[:10])
