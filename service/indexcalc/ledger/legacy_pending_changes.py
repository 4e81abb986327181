"""Reads the sentences that version 0.1.0 stored for pending changes, where later versions store codes.

They stand in hashed rows, which are never rewritten. Do not edit them to match the wording that users see.
"""

import re
import time

from indexcalc.model.book import DueCode, DueReason

_RULE = (
    r"a change of (?P<change>shares|iwf)(?: of (?P<at_least>\S+?)(?:%| points) or more)?"
    r"(?: of over (?P<over>\S+?)(?:%| points))?(?: for this reason)? "
)
_ENDINGS: dict[DueCode, str] = {
    "scheduled": r"waits for the close of the (?P<day>\w+ \w+) of (?P<month>\w+ \d+)",
    "weekly": r"goes in the weekly cycle, after a (?P<day>\w+)'s close",
    "frozen": r"waits out the freeze around (?P<date>\S+)",
    "frozen_until_rebalance": r"falls in the freeze, and joins the rebalance of (?P<date>\S+)",
    "rebalance_week": r"falls in the week of the rebalance of (?P<date>\S+), and joins it",
}


def parse_due_sentence(sentence: str) -> DueReason:
    """Returns the reason that a stored sentence stands for. Any other text gets the code "unknown"."""
    for code, ending in _ENDINGS.items():
        if match := re.fullmatch(_RULE + ending, sentence):
            terms = {name: text.lower() for name, text in match.groupdict().items() if text}
            if "month" in terms:
                terms["month"] = time.strftime("%Y-%m", time.strptime(terms["month"], "%B %Y"))
            if "at_least" in terms or "over" in terms:
                terms["measure"] = "points" if " points " in sentence else "relative"
            if " for this reason " in sentence:
                terms["reasons"] = "listed"
            return DueReason(code, terms)
    return DueReason("unknown", {"text": sentence})
