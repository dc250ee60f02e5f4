package objstore.hadoop;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.AccessDeniedException;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import objstore.hadoop.Bucket.Entry;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathFilter;
import org.apache.hadoop.fs.PathIsNotEmptyDirectoryException;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.util.Progressable;

/**
 * The {@code objstore://} file system. It knows the paths that Hadoop's stock FileOutputCommitter
 * uses, and gives its steps a meaning that needs no rename (the Stocator protocol):
 *
 * <pre>
 * job setup    mkdirs _temporary/0        mark the job's start
 * task write   create in an attempt       write under the final name, with the attempt's id in it
 * task commit  rename attempt to task     store a receipt
 * task abort   delete the attempt         delete what it wrote
 * job commit   list _temporary/0          choose the winners, and show nothing left to move
 *              delete _temporary          delete the losers: with no list before it, a job abort
 *              create _SUCCESS            write the manifest
 * </pre>
 */
public final class ObjstoreFileSystem extends BucketFileSystem {
  private static final Pattern JOB_PATH =
      Pattern.compile("(.*/|)_temporary(?:/(\\d+))?", Pattern.DOTALL);
  private static final int KEPT_MANIFESTS = 64;

  // A committer takes the steps of a job commit on one thread; Spark also sets the job up there.
  private static final ThreadLocal<Map<Path, String>> STARTED =
      ThreadLocal.withInitial(TreeMap::new);
  private static final ThreadLocal<Commit> COMMITTING = new ThreadLocal<>();
  private static final ThreadLocal<Path> UNCOMMITTED_TASK = new ThreadLocal<>();

  private record Commit(Path folder, JobOutput output, boolean cleaned) {}

  private final Map<String, Manifest> manifests = new ConcurrentHashMap<>();

  /** Hadoop makes it by reflection and then calls {@code initialize}. */
  public ObjstoreFileSystem() {}

  @Override
  public boolean mkdirs(Path path, FsPermission permission) throws IOException {
    AttemptPath attempt = attemptPath(path);
    Matcher job = jobPath(path);
    if (attempt != null) {
      attempt.contents().put(folder(attempt.name()), new Entry("", 0, 0, ""));
    } else if (job != null && "0".equals(job.group(2))) {
      COMMITTING.remove();
      STARTED.get().put(path(job.group(1)), JobOutput.start(bucket, job.group(1)));
    } else {
      return super.mkdirs(path, permission);
    }
    return true;
  }

  @Override
  public FSDataOutputStream create(
      Path path,
      FsPermission permission,
      boolean overwrite,
      int bufferSize,
      short replication,
      long blockSize,
      Progressable progress)
      throws IOException {
    AttemptPath attempt = attemptPath(path);
    if (attempt != null && !attempt.name().isEmpty()) {
      if (!overwrite && attempt.file() != null) {
        throw new FileAlreadyExistsException(path + " already exists");
      }
      Map<String, Entry> contents = attempt.contents();
      contents.put(attempt.name(), new Entry(attempt.finalKey(), 0, 0, ""));
      return write(attempt.finalKey(), true, stored -> contents.put(attempt.name(), stored));
    }
    Commit commit = COMMITTING.get();
    if (commit != null
        && commit.cleaned
        && makeQualified(path).equals(new Path(commit.folder, Manifest.NAME))) {
      COMMITTING.remove();
      bucket.put(key(path), commit.output.manifest());
      cache.forget(key(path));
      return new FSDataOutputStream(OutputStream.nullOutputStream(), statistics);
    }
    return super.create(path, permission, overwrite, bufferSize, replication, blockSize, progress);
  }

  @Override
  public FSDataInputStream open(Path path, int bufferSize) throws IOException {
    AttemptPath attempt = attemptPath(path);
    boolean mapped = attempt != null && attempt.file() != null;
    return super.open(mapped ? path(attempt.finalKey()) : path, bufferSize);
  }

  @Override
  public FileStatus getFileStatus(Path path) throws IOException {
    AttemptPath attempt = attemptPath(path);
    if (attempt != null && !attempt.subtree().isEmpty()) {
      UNCOMMITTED_TASK.set(path(attempt.taskKey()));
      return status(attempt, attempt.file() == null ? folder(attempt.name()) : attempt.name());
    }
    // The committer looks for an earlier attempt's commit in order to replace it. A later receipt
    // does that anyway, so the request is saved.
    if (attempt != null || makeQualified(path).equals(UNCOMMITTED_TASK.get())) {
      throw new FileNotFoundException("No such file or directory: " + path);
    }
    return super.getFileStatus(path);
  }

  @Override
  public FileStatus[] listStatus(Path path) throws IOException {
    AttemptPath attempt = attemptPath(path);
    if (attempt != null) {
      FileStatus status = getFileStatus(path);
      return status.isFile() ? new FileStatus[] {status} : children(attempt);
    }
    return super.listStatus(path);
  }

  /** Its filter, which leaves out running attempts, tells the committer from a user who looks. */
  @Override
  public FileStatus[] listStatus(Path path, PathFilter filter) throws IOException {
    Matcher job = jobPath(path);
    boolean committer =
        job != null && job.group(2) != null && !filter.accept(new Path(path, "_temporary"));
    if (committer && beginCommit(job.group(1), job.group(2))) {
      return new FileStatus[0];
    }
    return super.listStatus(path, filter);
  }

  @Override
  public boolean rename(Path source, Path target) throws IOException {
    AttemptPath from = attemptPath(source);
    AttemptPath to = attemptPath(target);
    if (JobOutput.isReceipt(key(source))) {
      // It is merging tasks by hand, and its cleanup would be taken for an abort.
      throw new IOException("this job's committer needs fs.objstore.rename.free=false");
    }
    if (from == null && to == null) {
      return super.rename(source, target);
    }
    if (from == null) {
      return renameIntoAttempt(source, to);
    }
    if (from.subtree().isEmpty()) {
      return false;
    }
    if (from.name().isEmpty() && key(target).equals(from.taskKey())) {
      int files = storedKeys(from).size();
      // Ended first: if the answer is lost, an abort must not delete what the receipt names.
      from.end();
      UNCOMMITTED_TASK.remove();
      JobOutput.commitTask(bucket, from.taskKey(), from.id(), files);
    } else {
      renameOutOfAttempt(from, key(target));
    }
    return true;
  }

  @Override
  public boolean delete(Path path, boolean recursive) throws IOException {
    AttemptPath attempt = attemptPath(path);
    if (attempt != null) {
      List<String> keys = storedKeys(attempt);
      if (!recursive && attempt.file() == null && !keys.isEmpty()) {
        throw new PathIsNotEmptyDirectoryException(path.toString());
      }
      bucket.delete(keys);
      forget(attempt);
      return true;
    }
    Matcher job = jobPath(path);
    if (job != null && job.group(2) == null && recursive) {
      finishJob(job.group(1));
      return true;
    }
    return super.delete(path, recursive);
  }

  /** Hides what attempts wrote and no job committed. */
  @Override
  List<Entry> shown(String folder, List<Entry> entries) throws IOException {
    if (entries.stream().allMatch(each -> Attempt.of(each.key().substring(folder.length())) == null)
        || ("/" + folder).contains("/" + JobOutput.TEMPORARY)) {
      return entries;
    }
    return Manifest.winners(nearestManifest(folder), folder, entries);
  }

  private Manifest nearestManifest(String folder) throws IOException {
    Manifest found;
    try {
      found = Manifest.fetch(bucket, folder, manifests.get(folder));
    } catch (AccessDeniedException e) {
      return null; // The key is confined to a prefix, and this folder is above it.
    }
    if (found == null) {
      String above = folder(parent(folder.replaceAll("/$", "")));
      return folder.isEmpty() ? null : nearestManifest(above);
    }
    if (manifests.size() >= KEPT_MANIFESTS) {
      manifests.clear();
    }
    manifests.put(folder, found);
    return found;
  }

  /** False if no job of ours is there, as when a user looks at another committer's leavings. */
  private boolean beginCommit(String folder, String run) throws IOException {
    JobOutput output = new JobOutput(bucket, folder);
    String start = STARTED.get().get(path(folder));
    if (start != null && !output.belongsTo(start)) {
      throw new IOException("another job took over " + path(folder) + " while this one ran");
    }
    if (output.hasRenamedTasks()) {
      if (output.hasReceipts()) {
        throw new IOException("fs.objstore.rename.free differs between the tasks of this job");
      }
      return false;
    }
    output.chooseWinners(run);
    COMMITTING.set(new Commit(path(folder), output, false));
    return true;
  }

  private void finishJob(String folder) throws IOException {
    Commit commit = COMMITTING.get();
    COMMITTING.remove();
    String start = STARTED.get().remove(path(folder));
    boolean committing = commit != null && !commit.cleaned && commit.folder.equals(path(folder));
    JobOutput output = committing ? commit.output : new JobOutput(bucket, folder);
    if (start == null || output.belongsTo(start)) { // Or else it is for the newer job to clean up.
      output.finish();
    }
    cache.forget(key(path(folder)));
    if (committing) {
      COMMITTING.set(new Commit(commit.folder, output, true));
    }
  }

  private boolean renameIntoAttempt(Path source, AttemptPath to) throws IOException {
    Entry moving = find(key(source));
    if (moving == null || moving.key().endsWith("/") || !to.subtree().isEmpty()) {
      return false;
    }
    place(moving, to.directoryKey() + to.name());
    return true;
  }

  /** Version 2 of the committer, which renames each file as its task commits, comes here. */
  private void renameOutOfAttempt(AttemptPath from, String target) throws IOException {
    for (var file : new TreeMap<>(from.subtree()).entrySet()) {
      if (!file.getValue().key().isEmpty()) {
        String rest = file.getKey().substring(from.name().length());
        place(file.getValue(), (from.name().isEmpty() ? folder(target) : target) + rest);
      }
    }
    forget(from);
  }

  private void place(Entry object, String key) throws IOException {
    AttemptPath to = attemptPath(path(key));
    String stored = to == null ? key : to.finalKey();
    bucket.rename(object.key(), stored, true);
    cache.forget(object.key());
    cache.forget(stored);
    if (to != null) {
      to.contents().put(to.name(), new Entry(stored, object.size(), object.modifiedMs(), ""));
    }
  }

  private static void forget(AttemptPath attempt) {
    attempt.subtree().clear();
    if (attempt.contents().isEmpty()) {
      attempt.end();
    }
  }

  private static List<String> storedKeys(AttemptPath attempt) {
    return attempt.subtree().values().stream().map(Entry::key).filter(k -> !k.isEmpty()).toList();
  }

  private FileStatus[] children(AttemptPath attempt) {
    int start = folder(attempt.name()).length();
    return attempt.subtree().keySet().stream()
        .filter(name -> name.length() > start)
        .map(name -> name.substring(0, start) + name.substring(start).split("(?<=/)")[0])
        .distinct()
        .map(name -> status(attempt, name))
        .toArray(FileStatus[]::new);
  }

  private FileStatus status(AttemptPath attempt, String name) {
    Entry stored = attempt.contents().getOrDefault(name, new Entry("", 0, 0, ""));
    return status(new Entry(attempt.directoryKey() + name, stored.size(), stored.modifiedMs(), ""));
  }

  private AttemptPath attemptPath(Path path) {
    return isRenameFree(key(path)) ? AttemptPath.parse(bucket.name, key(path)) : null;
  }

  private Matcher jobPath(Path path) {
    Matcher found = JOB_PATH.matcher(key(path));
    boolean nested = key(path).matches("(?s)(.*/)?_temporary/\\d+/_temporary");
    return isRenameFree(key(path)) && !nested && found.matches() ? found : null;
  }

  /** Spark moves files on from its staging directory, away from any manifest that lists them. */
  private boolean isRenameFree(String key) {
    return bucket.settings.renameFree() && !key.contains(".spark-staging-");
  }
}
