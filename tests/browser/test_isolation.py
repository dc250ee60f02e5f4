"""Stored content shares the console's host and port, and must get nothing out of that."""

import pytest
from playwright.sync_api import expect

from tests.browser.console import button, home, link, sign_in

MARKUP = "<img src=x onerror=document.title='ran'>"
# What a stored page can find out, or the name of the error that stopped it.
PROBE = """
const attempt = (look) => { try { return String(look()); } catch (error) { return error.name; } };
window.found = {
  origin: window.origin,
  storage: attempt(() => localStorage.length),
  cookie: attempt(() => document.cookie),
  workers: attempt(() => navigator.serviceWorker.controller),
  opener: attempt(() => window.opener),
  popup: attempt(() => window.open("/_objstore/console/")),
};
"""
PAGES = {
    "text/html": f"<script>{PROBE}</script>",
    "image/svg+xml": f'<svg xmlns="http://www.w3.org/2000/svg"><script>{PROBE}</script></svg>',
}


def public_urls(cluster, bucket, key):
    swift = cluster.swift()
    swift.post_container(bucket, {"X-Container-Read": ".r:*"})
    return f"{cluster.url()}/{bucket}/{key}", f"{swift.url}/{bucket}/{key}"


@pytest.mark.parametrize("content_type", PAGES)
def test_a_stored_page_runs_in_an_origin_of_its_own(page, cluster, bucket, content_type):
    cluster.s3.put_object(
        Bucket=bucket, Key="p", Body=PAGES[content_type], ContentType=content_type
    )
    sign_in(page, cluster)
    for url in public_urls(cluster, bucket, "p"):
        with page.context.expect_page() as opened:
            page.evaluate("(url) => void window.open(url)", url)
        opened.value.wait_for_function("window.found")
        denied = dict.fromkeys(("storage", "cookie", "workers"), "SecurityError")
        nothing = dict.fromkeys(("origin", "opener", "popup"), "null")
        assert opened.value.evaluate("window.found") == denied | nothing


def test_the_secret_is_neither_stored_nor_sent_and_nothing_comes_from_outside(page, cluster):
    sent = []
    page.on("request", lambda request: sent.append(request))
    sign_in(page, cluster)
    expect(page.get_by_role("article").first).to_be_visible()
    assert page.context.storage_state(indexed_db=True) == {"cookies": [], "origins": []}
    assert page.evaluate("sessionStorage.length") == 0
    assert cluster.secret_key not in page.content()
    for request in sent:
        assert request.url.startswith(cluster.url())
        assert cluster.secret_key not in f"{request.url}{request.headers}{request.post_data}"
    button(page, "Sign out").click()
    expect(page.get_by_label("Secret key")).to_be_empty()


def test_a_stored_page_cannot_frame_the_console(page, cluster, bucket):
    body = f'<iframe src="{home(cluster)}"></iframe>'
    cluster.s3.put_object(Bucket=bucket, Key="p", Body=body, ContentType="text/html")
    url = public_urls(cluster, bucket, "p")[0]
    with page.expect_event("requestfailed", lambda it: it.url == home(cluster)) as framing:
        page.goto(url)
    assert framing.value.failure == "net::ERR_BLOCKED_BY_RESPONSE"


def test_the_console_would_not_run_a_stored_script(page, cluster, bucket):
    cluster.s3.put_object(Bucket=bucket, Key="s", Body="1", ContentType="text/javascript")
    page.goto(home(cluster))
    script = """(url) => new Promise((resolve) => {
        const text = trustedTypes.createPolicy("test", { createScriptURL: (same) => same });
        document.addEventListener("securitypolicyviolation", (e) => resolve(e.effectiveDirective));
        const element = Object.assign(document.createElement("script"), { onload: resolve });
        element.src = text.createScriptURL(url);
        document.body.append(element);
    })"""
    assert page.evaluate(script, public_urls(cluster, bucket, "s")[0]) == "script-src-elem"


def test_names_and_metadata_stay_text(page, cluster, bucket):
    key = f"{MARKUP}/{MARKUP}"
    cluster.s3.put_object(Bucket=bucket, Key=key, Metadata={"note": MARKUP}, ContentType=MARKUP)
    sign_in(page, cluster, view="browse", bucket=bucket)
    link(page, f"{MARKUP}/").click()
    link(page.get_by_role("table"), MARKUP).click()
    expect(page.get_by_role("definition").filter(has_text=MARKUP)).to_have_count(2)
    button(page, f"Delete {key}").click()
    expect(page.get_by_role("dialog")).to_contain_text(key)
    assert (page.locator("img").count(), page.title()) == (1, "Buckets · objstore")
