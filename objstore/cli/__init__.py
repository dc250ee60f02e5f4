"""The objstore command."""
