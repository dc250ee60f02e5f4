"""Chunk files on one drive."""
