import json

import pytest


@pytest.fixture(scope="module")
def guest_key(cluster):
    return cluster.new_key()


@pytest.fixture(scope="module")
def guest(cluster, guest_key):
    """A client of another account."""
    return cluster.client(1, guest_key)


@pytest.fixture
def set_policy(cluster, bucket):
    """Takes statements as (effect, actions, resources below the bucket, more fields)."""

    def put(*statements):
        listed = [
            {
                "Effect": effect,
                "Principal": "*",
                "Action": [f"s3:{action}" for action in actions.split()],
                "Resource": [f"arn:aws:s3:::{bucket}{path}" for path in paths.split(",")],
                **(more[0] if more else {}),
            }
            for effect, actions, paths, *more in statements
        ]
        cluster.s3.put_bucket_policy(Bucket=bucket, Policy=json.dumps({"Statement": listed}))

    return put
