"""The example in docs/index.md, installed as a package."""

import re
import tomllib
from pathlib import Path

PAGE = (Path(__file__).parents[2] / "docs" / "index.md").read_text()


def block(language):
    return re.search(f"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]


def test_the_documented_kind_and_filter_work(new_cluster, tmp_path, monkeypatch):
    (tmp_path / "words.py").write_text(block("python"))
    (installed := tmp_path / "words-1.dist-info").mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: words\nVersion: 1\n")
    with (installed / "entry_points.txt").open("w") as file:
        for group, points in tomllib.loads(block("toml"))["project"]["entry-points"].items():
            print(f"[{group}]", *map(" = ".join, points.items()), sep="\n", file=file)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=":")
    cluster = new_cluster(1)
    bucket = cluster.new_bucket()
    cluster.s3.put_object(Bucket=bucket, Key="a", Body=b"id,comment\n1,a refund please\n2,fine\n")
    cluster.s3.put_object(Bucket=bucket, Key="b", Body=b"id,comment\n3,no refunds\n")
    cluster.cli("index", "create", f"s3://{bucket}/", "--kind", "words:comment", "--wait")
    done = cluster.cli(
        "scan", f"s3://{bucket}/", "--where", "has_word(comment, 'refund')", "--stats"
    )
    assert done.stdout == "id,comment\n1,a refund please\n"
    assert '"objects_read":1' in done.stderr
