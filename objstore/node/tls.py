"""TLS contexts, with errors that name the file at fault."""

import ssl

from objstore.errors import SetupError
from objstore.node.spec import Tls


def server_context(tls: Tls) -> ssl.SSLContext:
    def refuse_password() -> str:
        raise SetupError(f"the TLS key {tls.key} has a password: give one without")

    for path in (tls.cert, tls.key):
        try:
            open(path, "rb").close()
        except OSError as error:
            raise SetupError(f"cannot read {path}: {error.strerror}") from None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        context.load_cert_chain(tls.cert, tls.key, refuse_password)
    except ssl.SSLError:
        raise SetupError(
            f"{tls.cert} and {tls.key} are not a PEM certificate and its key"
        ) from None
    return context


def client_context(tls: Tls) -> ssl.SSLContext:
    """Trusts the cluster's own authority, and no public one."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    try:
        context.load_verify_locations(tls.ca)
    except ssl.SSLError:
        raise SetupError(f"{tls.ca} is not a PEM certificate") from None
    except OSError as error:
        raise SetupError(f"cannot read {tls.ca}: {error.strerror}") from None
    return context
