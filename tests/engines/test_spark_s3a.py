"""Spark with stock hadoop-aws, by the recipes of docs/engines.md."""

import json

import pytest

from tests import recipes
from tests.recipes import WARM_METERS, meters


@pytest.mark.parametrize("committer", ["classic", "magic"])
def test_spark_writes_reads_and_reads_a_view(cluster, lake, committer):
    settings, job = recipes.blocks("engines.md", "Spark with S3A")
    if committer == "magic":
        settings += recipes.blocks("engines.md", "Spark with the magic committer")[0]
    names = recipes.run(*recipes.blocks("engines.md", "Credentials"), settings, job)
    names["spark"].stop()
    assert meters(names["everything"]) == list(range(400))
    assert meters(names["warm"]) == WARM_METERS
    client = cluster.connect()
    success = client.get("lake", "spark/_SUCCESS")
    assert (json.loads(success)["committer"] if success else "classic") == committer
    assert list(client.uploads("lake")) == []
