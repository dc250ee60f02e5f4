"""The admin API: finds the route of a request under /_objstore/, and checks who is calling."""

import importlib
import pkgutil
from functools import cache

import msgspec

from objstore.access import authorize
from objstore.api import admin
from objstore.api.admin.routes import AdminRequest, Route
from objstore.api.http import Request, Response
from objstore.api.signing import authenticate
from objstore.errors import StoreError
from objstore.model.identity import STRANGER
from objstore.upkeep.parts import Parts

PREFIX = "/_objstore/"
MAX_BODY_BYTES = 16 << 20
TOPICS = {module.name for module in pkgutil.iter_modules(admin.__path__)} - {"app", "routes"}


@cache
def routes_of(topic: str) -> list[Route]:
    return list(getattr(importlib.import_module(f"{admin.__name__}.{topic}"), "ROUTES", ()))


async def handle(parts: Parts, request: Request) -> Response:
    route = _find(request)
    principal, body = STRANGER, b""
    if route.access != "public":
        if not route.when_cut_off:
            parts.cluster.check_fresh()
        caller = await authenticate(parts.cluster, request)
        principal, claim = caller.principal, caller.claim
        # Version 2 covers neither the query nor the body, and a presigned URL not the body.
        if claim is None or claim.presigned or not claim.scope:
            raise StoreError(
                "AccessDenied", "this route needs Signature Version 4 in the Authorization header"
            )
        if route.access == "admin":
            authorize(principal, "objstore:Admin", None, context=request)
        body = await caller.read(request, MAX_BODY_BYTES)
    answer = await route.handler(AdminRequest(parts, request, principal, body))
    return answer if isinstance(answer, Response) else _json(request, 200, answer)


def refusal(request: Request, error: StoreError) -> Response:
    return _json(request, error.status, {"code": error.code, "message": error.message})


def _find(request: Request) -> Route:
    path = request.raw_path.removeprefix(PREFIX)
    topic = path.partition("/")[0]
    routes = [route for route in routes_of(topic) if route.matches(path)] if topic in TOPICS else []
    if not routes:
        raise StoreError("NotFound", "there is no such admin route")
    for method in (request.method, "GET" if request.method == "HEAD" else ""):
        for route in routes:
            if route.method == method:
                return route
    methods = ", ".join(route.method for route in routes)
    request.reply_headers["Allow"] = methods
    raise StoreError("MethodNotAllowed", f"this route takes {methods}")


def _json(request: Request, status: int, value: object) -> Response:
    headers = {
        "Content-Type": "application/json",
        "Cache-Control": "no-store",
        "X-Content-Type-Options": "nosniff",
        "x-amz-request-id": request.id,
    }
    return Response(status, headers, msgspec.json.encode(value))
