"""Raft, with no I/O."""
