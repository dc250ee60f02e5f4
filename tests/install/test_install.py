"""A new user's install: into an empty virtual environment, away from the checkout."""

import os
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

from objstore.local import reserve_ports

ROOT = Path(__file__).parents[2]

pytestmark = pytest.mark.timeout(900)


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def repository(tmp_path):
    """The checkout's files as they are now, committed, and without what git ignores."""
    folder = tmp_path / "repository"
    names = run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    for name in names.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    run("git", "init", cwd=folder)
    run("git", "add", ".", cwd=folder)
    run("git", "-c", "user.name=test", "-c", "user.email=", "commit", "-m", "All", cwd=folder)
    return folder


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_objstore_serves_and_stores(tmp_path, repository, source):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    pip, objstore = tmp_path / "venv/bin/pip", tmp_path / "venv/bin/objstore"
    requirement = f"git+{repository.as_uri()}"
    if source == "wheel":
        run(pip, "wheel", "--no-deps", "--wheel-dir", tmp_path / "dist", repository)
        [requirement] = (tmp_path / "dist").glob("objstore-*.whl")
    run(pip, "install", "--no-compile", requirement)
    shutil.rmtree(repository)

    home = tmp_path / "home"
    home.mkdir()
    (home / "rows.csv").write_text("city,temp\nOslo,3\nRome,18\n")
    port, reservation = reserve_ports()
    user = {"cwd": home, "env": {"HOME": str(home), "PATH": os.defpath}}
    command = [objstore, "serve", "--port", str(port)]
    with reservation, subprocess.Popen(command, stdout=subprocess.PIPE, **user) as serve:
        try:
            assert b"serving" in serve.stdout.readline()
            run(objstore, "bucket", "create", "s3://first", **user)
            run(objstore, "cp", "rows.csv", "s3://first/", **user)
            run(objstore, "cp", "s3://first/rows.csv", "back.csv", **user)
            rows = run(objstore, "scan", "s3://first/rows.csv", "--where", "temp > 10", **user)
            run(objstore, "completion", "bash", **user)  # Imports every command.
            for page in ("console/", "metrics"):
                with urllib.request.urlopen(f"http://127.0.0.1:{port}/_objstore/{page}") as answer:
                    assert b"objstore" in answer.read()
        finally:
            serve.terminate()
    assert (home / "back.csv").read_text() == (home / "rows.csv").read_text()
    assert "Rome" in rows and "Oslo" not in rows
    assert serve.returncode == 0
