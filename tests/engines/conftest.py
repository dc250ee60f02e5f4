import shlex
import sys

import pytest

from bench.spark import jvm
from tests import recipes
from tests.engines import faults


@pytest.fixture(scope="session", autouse=True)
def _environment(cluster, _isolated_environment):
    """Engines and their workers find the cluster as users' do, by the environment."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in cluster.env.items():
            patch.setenv(name, value)
        patch.setenv("PYSPARK_PYTHON", sys.executable)
        options = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"
        patch.setenv("PYSPARK_SUBMIT_ARGS", shlex.join(jvm.submit_arguments("1g", options)))
        patch.setenv("SPARK_LOCAL_IP", "127.0.0.1")
        patch.setenv("MAVEN_OPTS", f"-Xmx512m {options}")
        yield


@pytest.fixture(scope="session")
def lake(cluster):
    recipes.fill_lake(cluster)


@pytest.fixture
def recipe(lake, tmp_path, monkeypatch):
    """Runs a section of docs/engines.md, and returns the names that it leaves."""
    monkeypatch.chdir(tmp_path)

    def run(heading):
        return recipes.run(
            *recipes.blocks("engines.md", "Credentials"), *recipes.blocks("engines.md", heading)
        )

    return run


@pytest.fixture(scope="module")
def spark():
    from pyspark.sql import SparkSession

    session = SparkSession.builder.config(map=faults.SETTINGS).getOrCreate()
    yield session
    session.stop()
