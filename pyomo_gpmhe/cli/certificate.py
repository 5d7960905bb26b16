"""gpmhe certificate"""

from argparse import Namespace
from pathlib import Path

from ..errors import optional_module, whole_number

_MOST_DAYS = 36_500


def run(arguments: Namespace) -> None:
    optional_module("asyncua", "opcua")
    from ..service.certificates import make

    stem = arguments.output.removesuffix(".der")
    certificate, key = Path(f"{stem}.der"), Path(f"{stem}.pem")
    days = whole_number("--days", arguments.days, 1, _MOST_DAYS)
    thumbprint = make(certificate, key, arguments.uri, days)
    print(
        f"Wrote {certificate}, valid for {days:,} days, and its private key {key}.\n"
        f"Trust the certificate on the server, which lists it as {thumbprint}.\n"
        "Keep the key to yourself. In the tags file beside them, write:\n\n"
        f'[security]\ncertificate = "{certificate.name}"\nprivate_key = "{key.name}"\n'
        'server_certificate = "plant.der"  # exported from the server'
    )
