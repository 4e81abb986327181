"""Translates vendors' names of exchanges and countries to codes."""

from indexcalc.files.tables.text_columns import half_width
from indexcalc.model.countries import country_key

_EXCHANGES = {
    "nasdaq omx helsinki": "XHEL",
    "nasdaq omx nordic": "XSTO",
    "copenhagen": "XCSE",
    "euronext amsterdam": "XAMS",
    "euronext brussels": "XBRU",
    "euronext lisbon": "XLIS",
    "euronext paris": "XPAR",
    "new york stock exchange": "XNYS",
    "nyse arca": "ARCX",
    "nyse mkt": "XASE",
    "nasdaq": "XNAS",
    "cboe bzx": "BATS",
    "toronto": "XTSE",
    "london": "XLON",
    "xetra": "XETR",
    "six swiss": "XSWX",
    "borsa italiana": "XMIL",
    "madrid": "XMAD",
    "oslo": "XOSL",
    "wiener": "XWBO",
    "irish": "XDUB",
    "tel aviv": "XTAE",
    "tokyo": "XTKS",
    "hong kong": "XHKG",
    "singapore": "XSES",
    "asx": "XASX",
    "new zealand": "XNZE",
    "korea": "XKRX",
    "taiwan": "XTAI",
    "johannesburg": "XJSE",
    "shanghai": "XSHG",
    "上海": "XSHG",
    "shenzhen": "XSHE",
    "深圳": "XSHE",
    "beijing": "BJSE",
    "北京": "BJSE",
    "香港": "XHKG",
}


def exchange_code(name: str | None) -> str | None:
    """Returns the exchange's MIC, or the name itself if it is not known."""
    if not name or name == "-":
        return None
    return next((code for words, code in _EXCHANGES.items() if words in half_width(name).lower()), name)


def country_code(name: str | None) -> str | None:
    """Returns the country's ISO 3166 code, or the name itself if it is not known."""
    code = country_key(name or "")
    return code.upper() if len(code) == 2 else name
