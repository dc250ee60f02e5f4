"""The S3 API's front door: authenticate, find the route, open the bucket, and word refusals."""

import re

from objstore.api.http import Request, Response, decode
from objstore.api.markup import DECLARATION, branch, leaves
from objstore.api.s3 import cors, routes, sts
from objstore.api.s3.request import S3Request, refuse_unbuilt
from objstore.api.signing import authenticate
from objstore.errors import StoreError
from objstore.upkeep.parts import Parts

# A parser rejects a whole document for one control character, even written as a reference.
_ILLEGAL = re.compile(r"&#x(?![9AD];)\w+;")


async def handle(parts: Parts, http: Request, host_bucket: str = "") -> Response:
    http.reply_headers["x-amz-request-id"] = http.id
    if not http.raw_path.startswith("/"):
        raise StoreError("InvalidURI", "The path must start with a slash.")
    if host_bucket:
        name, key = host_bucket, decode(http.raw_path[1:])
    else:
        name, _, key = decode(http.raw_path[1:]).partition("/")
    if http.method == "OPTIONS":
        return await cors.preflight(parts, http, name)
    if name and "origin" in http.headers:
        await cors.annotate(parts, http, name)
    caller = await authenticate(parts.cluster, http, host_bucket)
    request = S3Request(parts, http, caller, name, key)
    refuse_unbuilt(tuple(http.headers))
    route = routes.find(http.method, name, key, request.query)
    if name and route.opens_bucket:
        wanted = key if route is routes.READ else ""
        bucket = request.bucket = await parts.store.open(name, wanted)
        if (
            http.headers.get("x-amz-expected-bucket-owner", bucket.entry.owner)
            != bucket.entry.owner
        ):
            raise StoreError("AccessDenied", "The bucket does not have the expected owner.")
    return await route.handler(request)


def refusal(http: Request, error: StoreError) -> Response:
    details = dict(error.details)
    headers = {"Content-Type": "application/xml", "x-amz-request-id": http.id}
    if marker := details.pop("DeleteMarker", None):
        headers |= {"x-amz-delete-marker": marker, "x-amz-version-id": details["VersionId"]}
    if "ActualObjectSize" in details:
        headers["Content-Range"] = f"bytes */{details['ActualObjectSize']}"
    said = leaves(Code=error.code, Message=error.message)
    if sts.is_sts(http):
        body = branch("ErrorResponse", branch("Error", said), leaves(RequestId=http.id))
    else:
        body = branch("Error", said, leaves(**{**details, "RequestId": http.id}))
    legible = _ILLEGAL.sub("?", body.replace("&#xA;", "\n"))
    return Response(error.status, headers, (DECLARATION + legible).encode())
