"""rclone and the `swift` command against the Swift API."""

import os
import subprocess
import sys
from pathlib import Path
from random import Random

import pytest

from tests.harness import fresh_name

MIB = 1 << 20
FILES = {
    "empty": b"",
    "a b/ü+%41?.txt": b"text",
    "deep/er/large.bin": Random(0).randbytes(3 * MIB + 5),
    **{f"many/{number}": b"%d" % number for number in range(30)},
}


@pytest.fixture
def folder(tmp_path):
    for name, data in FILES.items():
        (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "source" / name).write_bytes(data)
    return tmp_path / "source"


@pytest.fixture
def run(cluster, tmp_path):
    """Runs either tool. rclone reads the same variables, for its remote `:swift:`."""
    env = {
        **os.environ,
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "ST_AUTH": f"{cluster.url(1)}/auth/v1.0",
        "ST_USER": cluster.access_key,
        "ST_KEY": cluster.secret_key,
        "RCLONE_SWIFT_ENV_AUTH": "true",
        "RCLONE_CONFIG": str(tmp_path / "rclone.conf"),
        "RCLONE_RETRIES": "1",
    }

    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, env=env, cwd=cwd, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run


def files_in(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


@pytest.mark.parametrize("chunk_size", ["5G", "1M"])
def test_rclone_syncs_checks_moves_and_purges(cluster, run, folder, chunk_size):
    name = fresh_name("rclone")
    remote = f":swift,chunk_size={chunk_size}:{name}"
    run("rclone", "sync", folder, f"{remote}/in")
    assert "0 differences found" in run("rclone", "check", folder, f"{remote}/in")
    run("rclone", "move", f"{remote}/in", f"{remote}/out")
    assert f"{len(FILES)} matching files" in run(
        "rclone", "check", "--download", folder, f"{remote}/out"
    )
    large = cluster.s3.get_object(Bucket=name, Key="out/deep/er/large.bin")
    assert large["Body"].read() == FILES["deep/er/large.bin"]
    run("rclone", "purge", remote)
    assert name not in run("swift", "list").split()


@pytest.mark.parametrize("kind", ["--use-slo", "--use-dlo"])
def test_the_swift_command_uploads_in_segments(run, folder, tmp_path, kind):
    name = fresh_name("segmented")
    upload = "swift", "upload", kind, "--segment-size", str(MIB)
    run(*upload, name, ".", cwd=folder)
    assert "segment" not in run(*upload, "--skip-identical", name, "deep", cwd=folder)
    (folder / "deep/er/large.bin").write_bytes(bytes(2 * MIB))
    run(*upload, name, "deep", cwd=folder)
    assert len(run("swift", "list", f"{name}_segments").split()) == 2
    run("swift", "download", "--output-dir", "back", name)
    assert files_in(tmp_path / "back") == files_in(folder)
    run("swift", "delete", name, "deep/er/large.bin")
    assert run("swift", "list", f"{name}_segments") == ""
    run("swift", "delete", name)


def test_the_swift_command_handles_an_object_in_s3_parts(cluster, run, bucket, tmp_path):
    data = Random(1).randbytes(9 * MIB)
    (tmp_path / "parts").write_bytes(data)
    cluster.s3.upload_file(str(tmp_path / "parts"), bucket, "parts")
    run("swift", "download", "--output", "back", bucket, "parts")
    assert (tmp_path / "back").read_bytes() == data
    run("swift", "upload", "--skip-identical", bucket, "parts")
    run("swift", "delete", bucket, "parts")
    assert run("swift", "list", bucket) == ""
