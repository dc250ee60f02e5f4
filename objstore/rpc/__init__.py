"""Typed calls between nodes."""
