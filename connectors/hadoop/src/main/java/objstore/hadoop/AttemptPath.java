package objstore.hadoop;

import java.util.Map;
import java.util.NavigableMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import objstore.hadoop.Bucket.Entry;

/**
 * A path at or below a task attempt's directory, {@code FOLDER/_temporary/0/_temporary/ID/NAME}.
 * That directory is never stored: only the process that runs the attempt knows what is in it.
 */
record AttemptPath(String bucket, String folder, String run, String id, String name) {
  private static final Pattern KEY =
      Pattern.compile(
          "(.*/|)_temporary/(\\d+)/_temporary/(" + Attempt.PATTERN + ")(?:/(.*))?", Pattern.DOTALL);

  // Static, since Hadoop may hand the writer and the committer different FileSystem instances.
  private static final Map<String, NavigableMap<String, Entry>> RUNNING = new ConcurrentHashMap<>();

  /** Null if the key is not such a path. */
  static AttemptPath parse(String bucket, String key) {
    Matcher found = KEY.matcher(key);
    if (!found.matches()) {
      return null;
    }
    String name = found.group(7) == null ? "" : found.group(7);
    return new AttemptPath(bucket, found.group(1), found.group(2), found.group(3), name);
  }

  String finalKey() {
    return folder + Attempt.mark(name, id);
  }

  String directoryKey() {
    return folder + JobOutput.TEMPORARY + run + "/" + JobOutput.TEMPORARY + id + "/";
  }

  /** Where the committer moves the attempt's directory to commit the task. */
  String taskKey() {
    return folder + JobOutput.TEMPORARY + run + "/" + Attempt.of("_" + id).taskId();
  }

  /** The attempt's stored objects by the names it gave them. A directory's name ends in a slash. */
  NavigableMap<String, Entry> contents() {
    return RUNNING.computeIfAbsent(runningKey(), key -> new ConcurrentSkipListMap<>());
  }

  boolean isRunning() {
    return RUNNING.containsKey(runningKey());
  }

  /** The file of this name, or null. */
  Entry file() {
    return isRunning() && !name.isEmpty() ? contents().get(name) : null;
  }

  /** The part of the contents that is this file, or lies in this directory. */
  NavigableMap<String, Entry> subtree() {
    if (!isRunning()) {
      return new ConcurrentSkipListMap<>();
    }
    if (file() != null) {
      return contents().subMap(name, true, name, true);
    }
    return name.isEmpty() ? contents() : contents().subMap(name + "/", true, name + "0", false);
  }

  void end() {
    RUNNING.remove(runningKey());
  }

  private String runningKey() {
    return bucket + "/" + directoryKey();
  }
}
