"""Spark on five stores: its JVM, its jobs, and an HDFS to compare with."""
