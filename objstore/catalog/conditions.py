"""The conditions of a write, checked as its command applies."""

from objstore.errors import StoreError
from objstore.model.objects import ALWAYS, Conditions, Row


def no_such_key(key: str) -> StoreError:
    return StoreError("NoSuchKey", "the key does not exist", {"Key": key})


def check(when: Conditions, key: str, row: Row | None) -> None:
    if when == ALWAYS:
        return
    if row is None:
        if when.match is not None or when.blob is not None:
            raise no_such_key(key)
    elif failed := _failed(when, row):
        raise StoreError(
            "PreconditionFailed", f"the condition {failed} does not hold", {"Condition": failed}
        )


def _failed(when: Conditions, row: Row) -> str | None:
    second = row.modified_ms // 1000
    if when.match is not None and not {"*", row.etag} & set(when.match):
        return "If-Match"
    if when.none_match is not None and {"*", row.etag} & set(when.none_match):
        return "If-None-Match"
    if when.modified_since_ms is not None and second <= when.modified_since_ms // 1000:
        return "If-Modified-Since"
    if when.unmodified_since_ms is not None and second > when.unmodified_since_ms // 1000:
        return "If-Unmodified-Since"
    if when.modified_ms is not None and second != when.modified_ms // 1000:
        return "If-Match-Last-Modified-Time"
    if when.size is not None and row.size != when.size:
        return "If-Match-Size"
    if when.blob is not None and row.blob != when.blob:
        return "If-Match"
    return None
