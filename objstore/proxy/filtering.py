"""Listings with `where`. This module is light; what it needs is loaded by the first of them."""

from __future__ import annotations

import asyncio
import importlib
from typing import TYPE_CHECKING

from analytics.errors import AnalyticsError
from objstore.catalog.listing import ListObjects
from objstore.errors import StoreError
from objstore.model.index import Asked
from objstore.model.objects import Listing

if TYPE_CHECKING:
    from analytics.predicates.tree import Predicate
    from objstore.proxy.bucket import Bucket


def _parse(conditions: tuple[str, ...]) -> list[Predicate]:
    importlib.import_module("objstore.proxy.filtered_pages")
    from analytics.predicates import parse
    from analytics.predicates.tree import ALWAYS

    return [parse(text) if text else ALWAYS for text in conditions]


async def parse_conditions(*conditions: str) -> list[Predicate]:
    """Off the event loop, since the first call imports Arrow and a long condition takes a while.

    An empty condition is always true.
    """
    try:
        return await asyncio.to_thread(_parse, conditions)
    except AnalyticsError as error:
        raise refusal(error) from None


def refusal(error: AnalyticsError) -> StoreError:
    return StoreError("InvalidArgument", str(error), {"ArgumentName": "where"})


async def list_where(bucket: Bucket, query: ListObjects, where: str, saved: str = "") -> Listing:
    """Leaves out the objects that provably have no row for both `where` and a view's `saved`."""
    asked, viewed = await parse_conditions(where, saved)
    from analytics.predicates.tree import all_of, columns_of
    from objstore.proxy.filtered_pages import read_page

    # A view's columns were checked when it was made: a folder that lacks one is no mistake.
    checked = [] if query.after else columns_of(asked)
    try:
        page = await read_page(bucket, query.window, all_of([asked, viewed]), checked)
    except AnalyticsError as error:
        raise refusal(error) from None
    if not query.after:
        bucket.store.history.note(bucket.entry, Asked(query.prefix, where or saved))
    return page
