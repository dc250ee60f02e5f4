"""The client against a scripted server, for faults that a real node has only by chance."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from objstore.client import Client, StoreError

OBJECT = 'ETag: "e"\r\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT'
HANG_UP = ""


def answer(status, body="", headers=OBJECT, length=None):
    length = len(body) if length is None else length
    head = f"HTTP/1.1 {status} X\r\nConnection: close\r\nContent-Length: {length}"
    return f"{head}\r\n{headers}\r\n\r\n{body}"


def refusal(status, code):
    return answer(status, f"<Error><Code>{code}</Code><Message>no</Message></Error>")


@pytest.fixture
def scripted():
    script, seen = [], []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.rfile.read(int(self.headers["content-length"] or 0))
            seen.append(self.headers)
            self.wfile.write(script.pop(0).encode())

        do_PUT = do_POST = do_GET

    def play(*answers):
        script.extend(answers)
        return Client(f"http://127.0.0.1:{server.server_port}", "key", "secret", attempts=3), seen

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield play
        server.shutdown()


def test_passing_faults_are_tried_again(scripted):
    client, _ = scripted(refusal(503, "ServiceUnavailable"), HANG_UP, answer(200))
    assert client.put("b", "k", b"v") == "e"


def test_tries_are_bounded(scripted):
    client, seen = scripted(*[refusal(503, "SlowDown")] * 5)
    with pytest.raises(StoreError):
        client.get("b", "k")
    assert len(seen) == 3


def test_a_prefix_rename_that_may_have_happened_is_not_repeated(scripted):
    client, seen = scripted(refusal(503, "SlowDown"), HANG_UP, answer(200))
    with pytest.raises(StoreError, match="did not answer"):
        client.rename_prefix("b", "from/", "to/")
    assert len(seen) == 2


def test_a_rename_is_repeated_under_the_same_token(scripted):
    client, seen = scripted(HANG_UP, answer(200))
    client.rename("b", "from", "to")
    assert seen[0]["x-amz-client-token"] == seen[1]["x-amz-client-token"] is not None


def test_a_broken_download_resumes_with_the_same_version(scripted):
    client, seen = scripted(answer(200, "0123", length=10), answer(206, "456789"))
    assert client.get("b", "k") == b"0123456789"
    assert (seen[1]["range"], seen[1]["if-match"]) == ("bytes=4-9", '"e"')


def test_a_download_of_an_object_replaced_midway_fails(scripted):
    client, _ = scripted(answer(200, "0123", length=10), refusal(412, "PreconditionFailed"))
    with pytest.raises(StoreError) as caught:
        client.get("b", "k")
    assert caught.value.status == 412
