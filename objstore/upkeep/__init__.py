"""Background work: reconcile, scrub, collect, expire, index, lay out."""
