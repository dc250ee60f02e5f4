"""Steps that the console's tests share."""

from urllib.parse import urlencode

from playwright.sync_api import expect


def home(cluster):
    return f"{cluster.url()}/_objstore/console/"


def sign_in(page, cluster, user=None, url=None, **view):
    """Opens the console at a view, by default as the admin."""
    key = user or {"access_key": cluster.access_key, "secret_key": cluster.secret_key}
    page.goto(f"{url or home(cluster)}#{urlencode(view)}")
    page.get_by_label("Access key").fill(key["access_key"])
    page.get_by_label("Secret key").fill(key["secret_key"])
    page.keyboard.press("Enter")
    expect(button(page, "Sign out")).to_be_visible()


def button(page, name):
    return page.get_by_role("button", name=name, exact=True)


def link(page, name):
    return page.get_by_role("link", name=name, exact=True)


def confirm(page, verb):
    button(page.get_by_role("dialog"), verb).click()


def keys_in(cluster, bucket):
    return [entry["Key"] for entry in cluster.s3.list_objects_v2(Bucket=bucket).get("Contents", [])]
