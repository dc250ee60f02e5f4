"""Placement on a weighted consistent-hash ring. No I/O."""
