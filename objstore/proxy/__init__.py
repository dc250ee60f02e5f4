"""The one implementation of each operation, whatever the protocol."""
