"""`objstore completion`."""

from typing import Literal

from objstore.cli.main import build_app
from objstore.cli.output import Json, print_json


def completion(shell: Literal["bash", "zsh", "fish"], /, *, json: Json = False) -> None:
    """Print the script that completes commands and options in your shell.

    Example: `objstore completion bash > ~/.local/share/bash-completion/completions/objstore`

    Parameters
    ----------
    shell
        The shell that will read it.
    """
    script = build_app().generate_completion(prog_name="objstore", shell=shell)
    if json:
        print_json({"shell": shell, "script": script})
    else:
        print(script)
