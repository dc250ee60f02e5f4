"""A node's process, from its config to its shutdown, and the supervisor of a host's nodes."""
