"""`objstore key`."""

import shlex
from typing import Annotated, Any

from cyclopts import App, Parameter

from objstore.cli.output import Flag, Json, print_json, print_table
from objstore.client import Client
from objstore.client.settings import find_credentials

key = App(name="key", help="Create, list and revoke access keys.\n\nExample: `objstore key list`")

Text = Annotated[str, Parameter(allow_leading_hyphen=True, show_default=False)]


@key.command
def create(
    account: str,
    /,
    *,
    access_key: Text = "",
    secret_key: Text = "",
    bucket: Text = "",
    prefix: Text = "",
    read_only: Flag = False,
    admin: Flag = False,
    json: Json = False,
) -> None:
    """Create a key, and its account if that is new.

    Example: `objstore key create analytics --bucket sales --prefix 2026/ --read-only`

    Parameters
    ----------
    account
        The account that the key acts as.
    access_key
        Random unless given.
    secret_key
        Random unless given. It is shown only this once.
    bucket
        Limit the key to this bucket.
    prefix
        Limit the key to this prefix of the bucket.
    read_only
        Limit the key to reading.
    admin
        Let the key manage keys and nodes.
    """
    request = {
        "account": account,
        "access_key": access_key,
        "secret_key": secret_key,
        "bucket": bucket,
        "prefix": prefix,
        "read_only": read_only,
        "admin": admin,
    }
    created = Client().admin("POST", "keys", request)
    if json:
        print_json(created)
    else:
        columns = "account", "access_key", "secret_key"
        print_table(columns, [[created[name] for name in columns]])


@key.command(name="list")
def list_keys(*, json: Json = False) -> None:
    """List the keys, without their secrets.

    Example: `objstore key list --json`
    """
    answer = Client().admin("GET", "keys")
    if json:
        print_json(answer)
    else:
        rows = [(key["account"], key["access_key"], _rights(key)) for key in answer["keys"]]
        print_table(("account", "access_key", "rights"), rows)


@key.command
def revoke(access_key: str, /, *, json: Json = False) -> None:
    """Revoke a key. A node that is cut off from the rest honours it for at most 10 seconds more.

    Example: `objstore key revoke OSK3W7Q2ZP0M5XJ8N4TB`

    Parameters
    ----------
    access_key
        The key to revoke. Its account and buckets stay.
    """
    revoked = Client().admin("POST", "keys/revoke", {"access_key": access_key})
    if json:
        print_json(revoked)
    else:
        print(f"Revoked {revoked['access_key']} of account {revoked['account']}.")


@key.command
def env(*, json: Json = False) -> None:
    """Print the endpoint and the key in use, as the variables that S3 and Swift clients read.

    Example: `eval "$(objstore key env)"`
    """
    found = find_credentials()
    variables = {
        "AWS_ENDPOINT_URL": found.endpoint,
        "AWS_ACCESS_KEY_ID": found.access_key,
        "AWS_SECRET_ACCESS_KEY": found.secret_key,
        "AWS_DEFAULT_REGION": "us-east-1",
        "ST_AUTH": f"{found.endpoint}/auth/v1.0",
        "ST_USER": found.access_key,
        "ST_KEY": found.secret_key,
    }
    if found.ca_file:
        variables |= {"AWS_CA_BUNDLE": found.ca_file, "OS_CACERT": found.ca_file}
    if json:
        print_json(variables)
    else:
        for name, value in variables.items():
            print(f"export {name}={shlex.quote(value)}")


def _rights(key: dict[str, Any]) -> str:
    if key["admin"]:
        return "admin"
    where = f" s3://{key['bucket']}/{key['prefix']}" if key["bucket"] else ""
    return ("read" if key["read_only"] else "read and write") + where
