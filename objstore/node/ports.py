"""Addresses, and what to say when one cannot be listened on."""

import contextlib
import errno
import os
import socket
import time
from collections.abc import Iterable, Iterator

from objstore.errors import SetupError
from objstore.node.spec import NodeSpec

_WAIT_SECONDS = 1.0  # The nodes of a supervisor that was just killed take a moment to follow it.


def join_host(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


@contextlib.contextmanager
def listening_on(host: str, port: int) -> Iterator[None]:
    """Turns the failure of a bind into one line."""
    try:
        yield
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise SetupError(
                f"port {port} on {host} is in use: stop what is using it, or choose another port"
            ) from None
        reason = os.strerror(error.errno) if error.errno and error.errno > 0 else "unknown host"
        raise SetupError(f"cannot listen on {join_host(host, port)}: {reason}") from None


def probe(host: str, port: int) -> None:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    with listening_on(host, port):
        socket.create_server((host, port), family=family).close()


def check_ports(specs: Iterable[NodeSpec]) -> None:
    """Before any node starts. A shared port would otherwise be shared with a stranger too."""
    wanted: list[tuple[str, int]] = []
    for spec in specs:
        wanted += [(spec.listen, port) for port in (spec.shared_port, spec.port) if port]
        wanted.append((spec.rpc_listen, spec.rpc_port))
    for host, port in dict.fromkeys(wanted):
        try:
            probe(host, port)
        except SetupError:
            time.sleep(_WAIT_SECONDS)
            probe(host, port)
