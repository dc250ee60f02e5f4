import pytest


@pytest.fixture(scope="module")
def own_cluster(new_module_cluster):
    """Three nodes that the tests of one file may kill."""
    return new_module_cluster()
