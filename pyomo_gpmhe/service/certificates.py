"""The service's own certificate, and the server's."""

import os
import socket
from datetime import datetime, timezone
from pathlib import Path

from asyncua.crypto import cert_gen, uacrypto
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import ExtendedKeyUsageOID

from .._files import check_destination
from ..errors import InputError


def make(certificate: Path, key: Path, uri: str | None, days: int) -> str:
    """Writes a self-signed certificate, as OPC UA's part 6 asks, and its private key.

    Returns the thumbprint by which servers list it.
    """
    for path in (certificate, key):
        if check_destination(path).exists():
            raise InputError(f"{path} exists, and a server may trust it; choose another name.")

    host = socket.gethostname().encode("idna").decode()
    uri = uri or f"urn:{host}:pyomo-gpmhe"
    if not uri.isascii() or ":" not in uri or " " in uri:
        raise InputError(f"The URI is {uri!r}; write it like urn:plant:softsensor, in ASCII.")

    private_key = cert_gen.generate_private_key()
    made = cert_gen.generate_self_signed_app_certificate(
        private_key,
        "pyomo-gpmhe",
        {"organizationName": "pyomo-gpmhe", "domainComponent": host},
        [x509.UniformResourceIdentifier(uri), x509.DNSName(host)],
        [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH],
        days,
    )
    try:
        with open(key, "xb", opener=_open_for_owner_only) as file:
            file.write(cert_gen.dump_private_key_as_pem(private_key))
        certificate.write_bytes(made.public_bytes(Encoding.DER))
    except OSError as error:
        raise InputError(
            f"Cannot write {error.filename} ({error.strerror}); choose another place."
        ) from error
    return made.fingerprint(hashes.SHA1()).hex().upper()


def _open_for_owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


async def load_valid(path: Path) -> x509.Certificate:
    try:
        certificate = await uacrypto.load_certificate(path)
    except ValueError as error:
        raise InputError(f"{path} is no certificate in .der or .pem form; check it.") from error
    first, last = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not first <= datetime.now(timezone.utc) <= last:
        raise InputError(
            f"{path} is valid only from {first:%Y-%m-%d} to {last:%Y-%m-%d}; renew it, or check "
            "this computer's clock."
        )
    return certificate


def application_uri(certificate: x509.Certificate, path: Path) -> str:
    for extension in certificate.extensions:
        if isinstance(extension.value, x509.SubjectAlternativeName):
            for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
    raise InputError(
        f"{path} has no application URI among its alternative names, which OPC UA servers "
        "insist on; make one with gpmhe certificate."
    )
