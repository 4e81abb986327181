"""Checks bearer tokens. The operator's allows everything, and the readers', if set, only public data."""

import hmac
from typing import Literal

from aiohttp import web

from indexcalc.web.service_interface import WebSettings

AccessLevel = Literal["reader", "operator"]


class ApiError(Exception):
    """Ends a request with an HTTP error status, and messages for the JSON body."""

    def __init__(self, status: int, *causes: str) -> None:
        super().__init__(*causes)
        self.status, self.causes = status, causes


def is_operator(request: web.Request, settings: WebSettings) -> bool:
    return _has_token(request, settings.api_token)


def is_reader(request: web.Request, settings: WebSettings) -> bool:
    return (
        not settings.read_token or _has_token(request, settings.read_token) or is_operator(request, settings)
    )


def require_access(request: web.Request, settings: WebSettings, access_level: AccessLevel) -> None:
    """Raises `ApiError` with 401 or 403 unless the request's token gives that access."""
    if access_level == "reader" and not is_reader(request, settings):
        raise ApiError(401, "send the readers' token as Authorization: Bearer TOKEN")
    if access_level == "operator" and not is_operator(request, settings):
        if not settings.api_token:
            raise ApiError(403, "this needs the operator's token, and the setting api_token is not set")
        status = 403 if _has_token(request, settings.read_token) else 401
        raise ApiError(status, "send the operator's token as Authorization: Bearer TOKEN")


def _has_token(request: web.Request, token: str | None) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    if not token or scheme.lower() != "bearer":
        return False
    return hmac.compare_digest(given.strip().encode(errors="replace"), token.encode())
