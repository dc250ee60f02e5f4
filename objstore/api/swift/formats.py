"""Choosing between text, JSON and XML."""

from collections.abc import Sequence

from objstore.errors import StoreError

TEXT, JSON, XML = "text/plain", "application/json", "application/xml"
ALL_FORMATS = (TEXT, JSON, XML, "text/xml")
_NAMED = {"plain": TEXT, "json": JSON, "xml": XML}


def choose_format(name: str | None, accept: str | None, offered: Sequence[str]) -> str:
    """The type that ?format= names, or else the one of `offered` that Accept likes best."""
    if name:
        accept = _NAMED.get(name.lower(), TEXT)
    if not accept:
        return offered[0]
    liking = dict(map(_parse_choice, accept.lower().split(",")))

    def quality(kind: str) -> tuple[float, int]:
        for exactness, pattern in enumerate((kind, kind.partition("/")[0] + "/*", "*/*")):
            if pattern in liking:
                return liking[pattern], -exactness
        return 0, 0

    best = max(offered, key=quality)
    if not quality(best)[0] > 0:
        raise StoreError("NotAcceptable", f"Accept one of {', '.join(offered)}.", status=406)
    return best


def content_type(kind: str) -> dict[str, str]:
    return {"Content-Type": f"{kind}; charset=utf-8"}


def _parse_choice(choice: str) -> tuple[str, float]:
    pattern, *parameters = (part.strip() for part in choice.split(";"))
    weight = next((each[2:] for each in parameters if each.startswith("q=")), "1")
    try:
        return pattern, float(weight)
    except ValueError:
        raise StoreError("InvalidArgument", "The Accept header is not valid.") from None
