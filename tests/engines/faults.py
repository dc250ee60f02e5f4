"""Rows whose job meets a failed attempt and a real speculative one."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

from objstore.local import wait_for

ROWS = 4000
SETTINGS = {
    "spark.speculation": "true",
    "spark.speculation.quantile": "0.75",
    "spark.speculation.multiplier": "1",
    "spark.speculation.efficiency.enabled": "false",
    "spark.sql.execution.arrow.maxRecordsPerBatch": "100",
}


@contextlib.contextmanager
def troubled_rows(spark, notes):
    """Task 1 fails after most of its rows. Task 2 stalls there, until Spark kills it for its twin.

    The block must write the rows once. It ends when every attempt has.
    """

    def misbehave(batches):
        import threading

        from pyspark import TaskContext

        context = TaskContext.get()
        task, first = context.partitionId(), context.attemptNumber() == 0
        (notes / f"{task}-{context.attemptNumber()}-{context.taskAttemptId()}").touch()
        for count, batch in enumerate(batches):
            if count == 9 and first and task == 1:
                raise RuntimeError("injected failure")
            if count == 9 and first and task == 2:
                threading.Event().wait(200)
            yield batch

    context = spark.sparkContext
    scheduler = context._jsc.sc().taskScheduler()
    with ThreadPoolExecutor(1) as pool:
        speculating = pool.submit(_speculate, scheduler, notes)
        # Or else the job would wait for the straggler.
        speculating.add_done_callback(lambda done: done.exception() and context.cancelAllJobs())
        yield spark.range(0, ROWS, numPartitions=4).mapInArrow(misbehave, "id long")
        speculating.result()
    wait_for(lambda: scheduler.taskIdToTaskSetManager().isEmpty(), "the straggler to be killed")
    attempts = sorted(note.name[:3] for note in notes.iterdir())
    assert attempts == ["0-0", "1-0", "1-1", "2-0", "2-1", "3-0"]


def _speculate(scheduler, notes):
    """A local Spark never looks for slow tasks, and starts a twin only on another host."""
    (note,) = wait_for(lambda: list(notes.glob("2-0-*")), "the straggler to start", 200)
    stalled = int(note.name[4:])
    tasks = scheduler.taskIdToTaskSetManager().elements().nextElement()
    infos = tasks.taskInfos().valuesIterator()
    while (info := infos.next()).taskId() != stalled:
        pass
    host = info.getClass().getDeclaredField("host")
    host.setAccessible(True)
    host.set(info, "elsewhere")

    def twin_started():
        scheduler.checkSpeculatableTasks()
        return list(notes.glob("2-1-*"))

    wait_for(twin_started, "a speculative attempt", 200)
