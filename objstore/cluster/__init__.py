"""The cluster record, and each node's copy of it."""
