import pytest

from analytics.summary import Index
from objstore.client.indexes import Indexes


class Place:
    """A new bucket, and short ways to fill, index and list it."""

    def __init__(self, cluster):
        self.bucket, self.client = cluster.new_bucket(), cluster.connect()
        self.url, self.indexes = f"s3://{self.bucket}/", Indexes(self.client)

    def put(self, key, body, **options):
        self.client.put(
            self.bucket, key, body.encode() if isinstance(body, str) else body, **options
        )

    def index(self, *columns, prefix="", **options):
        self.indexes.create(
            self.bucket, prefix, [Index("minmax", (c,)) for c in columns], **options
        )
        return self.settle()

    def settle(self):
        return self.indexes.wait(self.bucket)

    def keys(self, where, prefix="", **options):
        return [o.key for o in self.client.objects(self.bucket, prefix, where=where, **options)]


@pytest.fixture
def place(cluster):
    made = Place(cluster)
    with made.client:
        yield made
