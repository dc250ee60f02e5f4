"""Names, blobs and chunk records, in shards that are Raft groups on LMDB."""
