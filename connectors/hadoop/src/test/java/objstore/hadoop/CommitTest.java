package objstore.hadoop;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.UUID;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.mapreduce.JobID;
import org.apache.hadoop.mapreduce.JobStatus;
import org.apache.hadoop.mapreduce.TaskAttemptContext;
import org.apache.hadoop.mapreduce.TaskAttemptID;
import org.apache.hadoop.mapreduce.TaskID;
import org.apache.hadoop.mapreduce.TaskType;
import org.apache.hadoop.mapreduce.lib.output.FileOutputCommitter;
import org.apache.hadoop.mapreduce.task.TaskAttemptContextImpl;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;

/** Hadoop's stock committer, led through the orders of events that a real job meets by chance. */
class CommitTest {
  private final Configuration conf = new Configuration();
  private ObjstoreFileSystem fs;
  private Path out;

  private final class Job {
    final JobID id;
    final Path folder;

    Job(int number, Path folder) throws IOException {
      id = new JobID("20260101", number);
      this.folder = folder;
      committer(0, 0).setupJob(context(0, 0));
    }

    TaskAttemptContext context(int task, int attempt) {
      TaskID taskId = new TaskID(id, TaskType.MAP, task);
      return new TaskAttemptContextImpl(conf, new TaskAttemptID(taskId, attempt));
    }

    FileOutputCommitter committer(int task, int attempt) throws IOException {
      return new FileOutputCommitter(folder, context(task, attempt));
    }

    Job write(int task, int attempt, String name, String text) throws IOException {
      try (var file = fs.create(new Path(committer(task, attempt).getWorkPath(), name), false)) {
        file.write(text.getBytes(UTF_8));
      }
      return this;
    }

    Job run(int task, int attempt, String text) throws IOException {
      return write(task, attempt, "part-0000" + task + ".txt", text).commitTask(task, attempt);
    }

    Job commitTask(int task, int attempt) throws IOException {
      assertThat(committer(task, attempt).needsTaskCommit(context(task, attempt))).isTrue();
      committer(task, attempt).commitTask(context(task, attempt));
      return this;
    }

    void commit() throws IOException {
      committer(0, 0).commitJob(context(0, 0));
    }

    void abort() throws IOException {
      committer(0, 0).abortJob(context(0, 0), JobStatus.State.FAILED);
    }
  }

  @BeforeEach
  void connect() throws IOException {
    conf.setBoolean("fs.objstore.impl.disable.cache", true);
    conf.setInt(FileOutputCommitter.FILEOUTPUTCOMMITTER_ALGORITHM_VERSION, 1); // As Spark does.
    fs = (ObjstoreFileSystem) Contract.connect(conf);
    out = fs.makeQualified(new Path("/" + UUID.randomUUID()));
  }

  private List<String> stored() throws IOException {
    String folder = fs.key(out) + "/";
    return fs.bucket.list(folder, false).stream()
        .map(entry -> entry.key().substring(folder.length()))
        .toList();
  }

  private List<String> read() throws IOException {
    List<String> texts = new ArrayList<>();
    for (var files = fs.listFiles(out, true); files.hasNext(); ) {
      Path path = files.next().getPath();
      if (!path.toString().contains("/_")) {
        try (var file = fs.open(path)) {
          texts.add(new String(file.readAllBytes(), UTF_8));
        }
      }
    }
    return texts;
  }

  @Test
  void onlyCommittedAttemptsRemain() throws IOException {
    Job job = new Job(1, out).write(0, 0, "part-00000.txt", "killed, and the largest");
    job.run(0, 1, "committed, then lost").run(0, 2, "zero");
    job.write(1, 0, "day=1/part-00001.txt", "one").commitTask(1, 0).commit();
    assertThat(stored())
        .containsExactly(
            "_SUCCESS",
            "day=1/part-00001_attempt_20260101_0001_m_000001_0.txt",
            "part-00000_attempt_20260101_0001_m_000000_2.txt");
    assertThat(read()).containsExactly("one", "zero");
  }

  @Test
  void aStragglerThatWritesAfterTheCommitIsNotListed() throws IOException {
    Job job = new Job(1, out).run(0, 0, "won");
    job.commit();
    job.write(0, 1, "part-00000.txt", "late and larger").write(0, 1, "d=1/part-00000", "late");
    assertThat(read()).containsExactly("won");
  }

  @Test
  void withoutAManifestTheLargestAttemptCounts() throws IOException {
    new Job(1, out).write(0, 0, "part-00000", "whole").write(0, 1, "part-00000", "cut");
    fs.create(new Path(out, "_SUCCESS")).close();
    assertThat(read()).containsExactly("whole");
  }

  @Test
  void abortingATaskAfterItsCommitChangesNothing() throws IOException {
    Job job = new Job(1, out).run(0, 0, "kept");
    job.committer(0, 0).abortTask(job.context(0, 0));
    job.commit();
    assertThat(read()).containsExactly("kept");
  }

  @Test
  void anAbortedAppendLeavesWhatWasThere() throws IOException {
    new Job(1, out).run(0, 0, "first").commit();
    List<String> before = stored();
    Job second = new Job(2, out).run(0, 0, "second").write(1, 0, "part-00001", "killed");
    assertThat(read()).containsExactly("first");
    second.abort();
    assertThat(stored()).isEqualTo(before);
  }

  @Test
  void anAppendDropsWhatADeadJobLeftAndKeepsTheRest() throws IOException {
    new Job(1, out).run(0, 0, "first").commit();
    new Job(2, out).run(0, 0, "dead").run(1, 0, "dead");
    new Job(3, new Path(out, "inner")).run(0, 0, "inner").commit();
    new Job(4, out).run(0, 0, "last").commit();
    assertThat(read()).containsExactly("inner", "first", "last");
    assertThat(stored()).hasSize(5);
  }

  @Test
  void appendsToAFolderAndToItsPartitionsHideNothing() throws IOException {
    new Job(1, out).write(0, 0, "day=1/part-00000", "a").commitTask(0, 0).commit();
    new Job(2, new Path(out, "day=1")).run(0, 0, "b").commit();
    assertThat(read()).containsExactly("a", "b");
    new Job(3, out).write(0, 0, "day=1/part-00000", "c").commitTask(0, 0).commit();
    assertThat(read()).containsExactly("a", "b", "c");
  }

  @Test
  void appendsWithoutSuccessFilesAreAllRead() throws IOException {
    new Job(1, out).run(0, 0, "first").commit();
    conf.setBoolean(FileOutputCommitter.SUCCESSFUL_JOB_OUTPUT_DIR_MARKER, false);
    new Job(2, out).run(0, 0, "second").commit();
    assertThat(read()).containsExactly("first", "second");
    fs.delete(new Path(out, "_SUCCESS"), false);
    new Job(3, out).run(0, 0, "third").commit();
    assertThat(read()).containsExactly("first", "second", "third");
  }

  @Test
  void aJobThatWasOvertakenFailsAndSparesTheNewerOne() throws Exception {
    Job older = new Job(1, out).run(0, 0, "older");
    FutureTask<Job> newer = new FutureTask<>(() -> new Job(2, out).run(0, 0, "newer"));
    new Thread(newer).start();
    newer.get();
    assertThatThrownBy(older::commit).hasMessageContaining("another job took over");
    older.abort();
    newer.get().commit();
    assertThat(read()).containsExactly("newer");
  }

  @Test
  void aCommitFailsIfAWinnersFileIsGone() throws IOException {
    Job job = new Job(1, out).run(0, 0, "lost");
    fs.delete(new Path(out, "part-00000_attempt_20260101_0001_m_000000_0.txt"), false);
    assertThatThrownBy(job::commit).hasMessageContaining("are gone");
    assertThat(stored()).doesNotContain("_SUCCESS");
  }

  @Test
  void versionTwoOfTheCommitterRenames() throws IOException {
    conf.setInt(FileOutputCommitter.FILEOUTPUTCOMMITTER_ALGORITHM_VERSION, 2);
    Job job = new Job(1, out).write(0, 0, "part-00000.txt", "killed").run(0, 1, "zero");
    job.write(1, 0, "day=1/part-00001.txt", "one").commitTask(1, 0).commit();
    assertThat(stored()).contains("_SUCCESS", "day=1/part-00001.txt", "part-00000.txt");
    assertThat(stored()).noneMatch(name -> name.contains("attempt"));
    assertThat(read()).containsExactly("one", "zero");
  }

  @Test
  void withTheModeOffTheCommitterRenames() throws IOException {
    conf.setBoolean("fs.objstore.rename.free", false);
    connect();
    new Job(1, out).write(0, 0, "part-00000.txt", "killed").run(0, 1, "zero").commit();
    assertThat(stored()).containsExactly("_SUCCESS", "part-00000.txt");
  }

  @Test
  void namesKeepTheEndsThatReadersGoBy() {
    String id = "attempt_1_2_m_3_4";
    assertThat(Attempt.mark("part-00001-x_00007.c000.parquet", id))
        .isEqualTo("part-00001_attempt_1_2_m_3_4-x_00007.c000.parquet");
    assertThat(Attempt.mark("part-r-00001/data", id))
        .isEqualTo("part-r-00001_attempt_1_2_m_3_4/data");
    assertThat(Attempt.mark("a.b/rows.csv.gz", id)).isEqualTo("a.b/rows_attempt_1_2_m_3_4.csv.gz");
  }
}
