"""HTTP in, typed calls out."""
