"""The patterns of a policy: `*`, `?` and `${variable}`."""

import fnmatch
import re
from functools import lru_cache

_VARIABLE = re.compile(r"\$\{([^}]*)\}")
_WILDCARD = re.compile(r"[*?]|\$\{")
_ACCOUNT_VARIABLES = ("aws:username", "aws:userid", "aws:principalaccount")
_ESCAPES = ("*", "?", "$")


def check(pattern: str) -> str:
    for name in _VARIABLE.findall(pattern):
        if name.lower() not in _ACCOUNT_VARIABLES + _ESCAPES:
            raise ValueError(f"the variable ${{{name}}} is not supported")
    return pattern


def _lacks_account(pattern: str, account: str) -> bool:
    return not account and any(f"${{{name}}}" in pattern.lower() for name in _ACCOUNT_VARIABLES)


def expand(text: str, account: str) -> str | None:
    """None when it names the account of a stranger."""
    if _lacks_account(text, account):
        return None
    return _VARIABLE.sub(lambda found: found[1] if found[1] in _ESCAPES else account, text)


@lru_cache(maxsize=4096)
def _compiled(pattern: str, account: str) -> re.Pattern[str]:
    # fnmatch's translation does not backtrack, however many stars there are.
    pieces = _VARIABLE.split(pattern.replace("[", "[[]"))
    pieces[1::2] = [f"[{name}]" if name in _ESCAPES else account for name in pieces[1::2]]
    return re.compile(fnmatch.translate("".join(pieces)))


def matches(pattern: str, text: str, account: str = "") -> bool:
    has_variable = "${" in pattern
    if has_variable and _lacks_account(pattern, account):
        return False
    return _compiled(pattern, account if has_variable else "").match(text) is not None


def matches_all_below(pattern: str, prefix: str, account: str) -> bool:
    return pattern.endswith("*") and matches(pattern, prefix, account)


def may_match_below(pattern: str, prefix: str) -> bool:
    """False only when it is certain that no text starting with `prefix` matches."""
    fixed = _WILDCARD.split(pattern, maxsplit=1)[0]
    return fixed.startswith(prefix) or (fixed != pattern and prefix.startswith(fixed))
