package objstore.hadoop;

import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** One attempt at one task of a job, as Hadoop names it. */
record Attempt(String job, String task, long number) {
  static final String PATTERN = "attempt_([A-Za-z0-9]+_\\d+)_([mr]_\\d+)_(\\d{1,18})";
  private static final Pattern IN_NAME = Pattern.compile("_" + PATTERN);
  private static final Pattern PART = Pattern.compile("(?:^|/)part(?:-[mr])?-\\d+(?![^-./])");

  /** The attempt that wrote the file of this name, or null. */
  static Attempt of(String name) {
    Matcher found = IN_NAME.matcher(name);
    return found.find()
        ? new Attempt(found.group(1), found.group(2), Long.parseLong(found.group(3)))
        : null;
  }

  /**
   * Puts the attempt's id into a file's name. The ends stay as they are, since readers go by them:
   * {@code part-*}, the extension, and Spark's bucket number before that.
   */
  static String mark(String name, String id) {
    Matcher part = PART.matcher(name);
    int dot = name.indexOf('.', name.lastIndexOf('/') + 2);
    int at = part.find() ? part.end() : dot < 0 ? name.length() : dot;
    return name.substring(0, at) + "_" + id + name.substring(at);
  }

  String taskId() {
    return "task_" + job + "_" + task;
  }
}
