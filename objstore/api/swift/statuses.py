"""The status that Swift gives to each of the store's refusals."""

from objstore.errors import StoreError

_UNLIKE_S3 = {
    "BadDigest": 422,
    "EntityTooLarge": 413,
    "InvalidURI": 412,
    "MaxMessageLengthExceeded": 413,
    "RequestTimeout": 408,
}


def status_of(error: StoreError) -> int:
    if "DeleteMarker" in error.details:
        return 404
    return _UNLIKE_S3.get(error.code, error.status)
