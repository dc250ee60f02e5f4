"""Who may do what, whichever API they come through."""

from objstore.access.decision import (
    allowed,
    authorize,
    authorize_conditions,
    authorize_prefix,
    forbidden,
    refuse_missing,
    visible,
)

__all__ = [
    "allowed",
    "authorize",
    "authorize_conditions",
    "authorize_prefix",
    "forbidden",
    "refuse_missing",
    "visible",
]
