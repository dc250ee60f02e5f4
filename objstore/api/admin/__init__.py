"""The admin API under /_objstore/."""
