"""Raft with no I/O: messages and ticks go in; messages, writes and commits come out."""
