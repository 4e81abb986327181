"""Who may do what. The operator's token opens everything, and the readers' token, if set, what is public."""

import hmac
from typing import Literal

from aiohttp import web

from indexcalc.web.service_interface import WebRules

AccessLevel = Literal["nothing", "reader", "operator"]


class RefusalError(Exception):
    def __init__(self, status: int, *causes: str) -> None:
        super().__init__(*causes)
        self.status, self.causes = status, causes


def is_operator(request: web.Request, rules: WebRules) -> bool:
    return _bears(request, rules.api_token)


def is_reader(request: web.Request, rules: WebRules) -> bool:
    return not rules.read_token or _bears(request, rules.read_token) or is_operator(request, rules)


def admit(request: web.Request, rules: WebRules, need: AccessLevel) -> None:
    if need == "reader" and not is_reader(request, rules):
        raise RefusalError(401, "send the readers' token as Authorization: Bearer TOKEN")
    if need == "operator" and not is_operator(request, rules):
        if not rules.api_token:
            raise RefusalError(403, "this needs the operator's token, and the setting api_token is not set")
        status = 403 if _bears(request, rules.read_token) else 401
        raise RefusalError(status, "send the operator's token as Authorization: Bearer TOKEN")


def _bears(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if not token or scheme.lower() != "bearer":
        return False
    return hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
