"""Matches countries by ISO 3166 code or English name, so that a rule need give only one spelling."""

_SPELLINGS = """
AE ARE United Arab Emirates|UAE; AR ARG Argentina; AT AUT Austria; AU AUS Australia; BD BGD Bangladesh;
BE BEL Belgium; BG BGR Bulgaria; BH BHR Bahrain; BM BMU Bermuda; BR BRA Brazil; CA CAN Canada;
CH CHE Switzerland; CL CHL Chile; CN CHN China|Mainland China|PRC; CO COL Colombia; CY CYP Cyprus;
CZ CZE Czechia|Czech Republic; DE DEU Germany; DK DNK Denmark; EE EST Estonia; EG EGY Egypt; ES ESP Spain;
FI FIN Finland; FR FRA France; GB GBR United Kingdom|UK|Great Britain; GE GEO Georgia; GR GRC Greece;
HK HKG Hong Kong; HR HRV Croatia; HU HUN Hungary; ID IDN Indonesia; IE IRL Ireland; IL ISR Israel;
IN IND India; IT ITA Italy; JO JOR Jordan; JP JPN Japan; KE KEN Kenya;
KR KOR South Korea|Korea|Korea (South)|Republic of Korea; KW KWT Kuwait; KY CYM Cayman Islands;
KZ KAZ Kazakhstan; LB LBN Lebanon; LK LKA Sri Lanka; LT LTU Lithuania; LU LUX Luxembourg; LV LVA Latvia;
MA MAR Morocco; MX MEX Mexico; MY MYS Malaysia; NG NGA Nigeria; NL NLD Netherlands|The Netherlands;
NO NOR Norway; NZ NZL New Zealand; OM OMN Oman; PA PAN Panama; PE PER Peru; PH PHL Philippines;
PK PAK Pakistan; PL POL Poland; PT PRT Portugal; QA QAT Qatar; RO ROU Romania;
RU RUS Russia|Russian Federation; SA SAU Saudi Arabia; SE SWE Sweden; SG SGP Singapore; SI SVN Slovenia;
SK SVK Slovakia; TH THA Thailand; TR TUR Turkey|Türkiye; TW TWN Taiwan; UA UKR Ukraine;
US USA United States|U.S.|United States of America; UY URY Uruguay; VE VEN Venezuela; VN VNM Vietnam;
ZA ZAF South Africa
"""
_CODES = {
    spelling.casefold(): code.casefold()
    for code, long_code, names in (entry.strip().split(" ", 2) for entry in _SPELLINGS.split(";"))
    for spelling in (long_code, *names.split("|"))
}


def country_key(text: str) -> str:
    """Returns one key for "JP", "jpn" and "Japan". A name that is not listed is its own key."""
    folded = text.strip().casefold()
    return _CODES.get(folded, folded)
