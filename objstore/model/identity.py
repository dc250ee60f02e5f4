"""Who is asking."""

from msgspec import Struct

ACCOUNT_PREFIX = "AUTH_"  # Before an account's name, wherever Swift shows it.


class Scope(Struct, frozen=True, omit_defaults=True):
    """Narrows a key below its account's rights. The default narrows nothing."""

    bucket: str = ""
    prefix: str = ""
    read_only: bool = False


class Key(Struct, frozen=True, omit_defaults=True):
    access_key: str
    secret_key: str
    account: str
    admin: bool = False  # May use the admin API. It gives no right to other accounts' buckets.
    scope: Scope = Scope()
    created_ms: int = 0


class Principal(Struct, frozen=True):
    """An authenticated caller, or a stranger when `account` is empty."""

    account: str = ""
    access_key: str = ""
    admin: bool = False
    scope: Scope = Scope()
    session_policy: str = ""  # JSON that narrows temporary credentials further.


STRANGER = Principal()


class Grant(Struct, frozen=True, array_like=True):
    grantee: str  # An account, or the URI of one of S3's groups.
    permission: str  # READ, WRITE, READ_ACP, WRITE_ACP or FULL_CONTROL.
