import pytest


@pytest.fixture
def client(cluster):
    with cluster.connect() as connected:
        yield connected


@pytest.fixture
def keys(client, bucket):
    """Lists the keys that the test's bucket holds."""
    return lambda prefix="": [info.key for info in client.objects(bucket, prefix)]
