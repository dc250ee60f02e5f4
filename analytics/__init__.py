"""Formats, statistics, predicates, partitioners and layouts. No network."""
