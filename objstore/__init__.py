"""A replicated object store for analytics that speaks S3 and Swift."""
