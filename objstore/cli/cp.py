"""`objstore cp`"""

from typing import Annotated

from cyclopts import Parameter

from objstore.cli.arguments import Recursive
from objstore.cli.output import Json
from objstore.cli.transfer import UploadOptions, carry_out, check_options, copy, plan
from objstore.client import Client


def cp(
    *paths: Annotated[str, Parameter(allow_leading_hyphen=True)],
    recursive: Recursive = False,
    options: UploadOptions | None = None,
    json: Json = False,
) -> None:
    """Upload, download or copy objects. A copy inside the store moves no data.

    Example: `objstore cp -r readings/ s3://meters/2026/`

    Parameters
    ----------
    paths
        Sources, then the target. `-` is standard input or output.
    recursive
        Copy what is in these folders.
    """
    client = Client()
    transfers = plan(client, paths, recursive)
    upload = check_options(options, transfers)
    carry_out(transfers, lambda each, advance: copy(client, each, upload, advance), "copied", json)
