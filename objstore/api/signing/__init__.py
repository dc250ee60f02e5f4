"""AWS's request signatures, which the S3 and admin APIs share."""

from objstore.api.signing.caller import Caller, authenticate, identify, is_signed

__all__ = ["Caller", "authenticate", "identify", "is_signed"]
