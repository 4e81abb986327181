"""Describes how to reach a broker: its address, TLS and a login."""

import ssl
from dataclasses import dataclass, field
from pathlib import Path

from indexcalc.model.input_errors import Fault, InputError


@dataclass(frozen=True, slots=True)
class ConnectionSettings:
    """Holds the address and credentials of Kafka or of MQTT."""

    address: str
    tls: ssl.SSLContext | None = None
    username: str | None = None
    password: str | None = field(default=None, repr=False)


def split_address(address: str) -> tuple[str, int]:
    """Splits "host:port" or "[::1]:port". The error does not quote it, as it might hold a password."""
    host, _, port = address.strip().rpartition(":")
    if not host or set(host) & set("/@ ") or not (port.isascii() and port.isdigit()) or int(port) > 65535:
        raise ValueError("must be host:port")
    return host.strip("[]"), int(port)


def tls_context(
    broker: str, ca: Path | None, cert: Path | None, key: Path | None, key_password: str | None
) -> ssl.SSLContext:
    """Returns a context that checks the broker's certificate and name, against `ca` or the system's CAs."""
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError as error:
        raise InputError(Fault(f"{broker}_ca", f"{ca} cannot be used: {error.strerror}")) from None
    if cert:
        try:
            # With no password at all, OpenSSL would ask on the terminal.
            context.load_cert_chain(cert, key, key_password or "")
        except OSError as error:
            cause = f"{cert} cannot be used with {broker}_key and {broker}_key_password: {error.strerror}"
            raise InputError(Fault(f"{broker}_cert", cause)) from None
    return context
