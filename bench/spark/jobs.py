"""Runs in .venv-engines: takes a job on each line of standard input, and answers with its figures.

The jobs are DataFrame programs, so the rows never leave the JVM.
"""

import json
import re
import sys
import time
from collections.abc import Callable
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as f

_SECONDS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600}


def teragen(spark: SparkSession, _: str, rows: int, files: int) -> DataFrame:
    """Lines of 100 bytes: a random key of ten, the row's number, and one of 1,000 words."""
    key = f.substring(f.lpad(f.hex(f.xxhash64("id")), 16, "0"), 1, 10)
    word = f.rpad((f.col("id") % 1000).cast("string"), 66, "x")
    line = f.concat_ws(" ", key, f.lpad(f.col("id").cast("string"), 21, "0"), word)
    return spark.range(0, rows, numPartitions=files).select(line)


def copy(spark: SparkSession, source: str, *_: int) -> DataFrame:
    return spark.read.text(source)


def word_count(spark: SparkSession, source: str, *_: int) -> DataFrame:
    words = spark.read.text(source).select(f.explode(f.split(f.substring("value", 34, 66), " ")))
    return words.groupBy("col").count().select(f.concat_ws(" ", "col", "count")).coalesce(1)


def terasort(spark: SparkSession, source: str, _: int, files: int) -> DataFrame:
    return spark.read.text(source).repartitionByRange(files, "value").sortWithinPartitions("value")


def one_file(spark: SparkSession, *_: object) -> DataFrame:
    return spark.range(0, 1, numPartitions=1).select(f.lit("one"))


JOBS: dict[str, Callable[..., DataFrame]] = {
    "Teragen": teragen,
    "copy": copy,
    "word count": word_count,
    "Terasort": terasort,
    "one file": one_file,
}


def run(spark: SparkSession, order: dict[str, Any]) -> dict[str, float]:
    hadoop = spark.sparkContext._jsc.hadoopConfiguration()
    for name, value in order["settings"].items():
        hadoop.set(name, value)
    fs = spark.sparkContext._jvm.org.apache.hadoop.fs.Path(order["target"]).getFileSystem(hadoop)
    requests, began = _requests(fs), time.perf_counter()
    rows = JOBS[order["job"]](spark, order["source"], order["rows"], order["files"])
    rows.write.text(order["target"])
    seconds = time.perf_counter() - began
    requests = _requests(fs) - requests
    target = spark.sparkContext._jvm.org.apache.hadoop.fs.Path(order["target"])
    listed = (status for status in fs.listStatus(target) if status.getPath().getName()[0] != "_")
    size = sum(status.getLen() for status in listed)
    return {
        "seconds": seconds,
        "commit": _commit_seconds(spark),
        "requests": requests,
        "size": size,
    }


def _requests(fs: Any) -> int:
    """HTTP requests by the client's own count; for HDFS, calls to the name node."""
    if fs.getScheme() == "s3a":
        return int(fs.getIOStatistics().counters()["store_io_request"])
    counts = fs.getStatistics(fs.getScheme(), fs.getClass())
    return int(counts.getReadOps() + counts.getWriteOps())


def _commit_seconds(spark: SparkSession) -> float:
    """Spark's own timers of the last write: all of its tasks' commits, and the job's."""
    spark.sparkContext._jsc.sc().listenerBus().waitUntilEmpty()
    store = spark._jsparkSession.sharedState().statusStore()
    last = store.executionsList().last()
    values, metrics = store.executionMetrics(last.executionId()), last.metrics()
    timers = (metrics.apply(index) for index in range(metrics.size()))
    ids = {timer.accumulatorId() for timer in timers if timer.name().endswith("commit time")}
    shown = dict(pair.split(" -> ", 1) for pair in values.mkString("\0").split("\0"))
    found = (re.search(r"([\d.]+) (ms|s|m|h)\b", shown.get(str(each), "")) for each in ids)
    return sum(float(each[1]) * _SECONDS[each[2]] for each in found if each)


def main() -> None:
    spark = SparkSession.builder.getOrCreate()
    spark.sparkContext.setLogLevel("ERROR")
    for line in sys.stdin:
        print(json.dumps(run(spark, json.loads(line))), flush=True)
    spark.stop()


if __name__ == "__main__":
    main()
