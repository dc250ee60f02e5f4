package objstore.hadoop;

import java.io.IOException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.UUID;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;
import objstore.hadoop.Bucket.Entry;

/**
 * A job's output folder as one listing found it, and the job's commit or abort.
 *
 * <p>Two kinds of empty object under {@code _temporary/} carry all the state, in their keys:
 *
 * <pre>
 * _temporary/_job_TOKEN                      a job began
 * _temporary/0/task_ID/_attempt_ID.COUNT     this attempt committed COUNT files
 * </pre>
 *
 * The newest start mark is the running job's; older ones were left by jobs that died. The bucket's
 * shard stamps every object from one clock that never goes back, so whatever is older than all the
 * marks was there before, and is never deleted.
 */
final class JobOutput {
  static final String TEMPORARY = "_temporary/";
  private static final String START = TEMPORARY + "_job_";
  private static final Pattern RECEIPT =
      Pattern.compile(TEMPORARY + "(\\d+)/task_[^/]+/_" + Attempt.PATTERN + "\\.(\\d{1,9})");

  private record Receipt(Attempt attempt, String run, int files, long atMs) {}

  private final Bucket bucket;
  private final String folder;
  private final List<Entry> starts = new ArrayList<>();
  private final List<Receipt> receipts = new ArrayList<>();
  private final List<String> temporary = new ArrayList<>();
  private final List<Entry> written = new ArrayList<>();
  private final List<Entry> inner = new ArrayList<>(); // What other jobs wrote to folders in this.
  private final Set<String> innerManifests = new HashSet<>(); // The folders that they are in.
  private final Manifest previous;
  private List<Entry> winners = List.of();
  private boolean renamedTasks;

  /** Marks the start of a job, and returns the mark's key. */
  static String start(Bucket bucket, String folder) throws IOException {
    String key = folder + START + UUID.randomUUID();
    bucket.put(key, "");
    return key;
  }

  static void commitTask(Bucket bucket, String taskKey, String attemptId, int files)
      throws IOException {
    bucket.put(taskKey + "/_" + attemptId + "." + files, "");
  }

  static boolean isReceipt(String key) {
    return RECEIPT.matcher(key).find();
  }

  JobOutput(Bucket bucket, String folder) throws IOException {
    this.bucket = bucket;
    this.folder = folder;
    Set<String> datasets = new HashSet<>(); // The folders in this one that jobs wrote to.
    for (Entry entry : bucket.list(folder, false)) {
      String name = name(entry);
      int temporaryAt = ("/" + name).indexOf("/" + TEMPORARY);
      if (temporaryAt == 0) {
        addTemporary(entry, name);
      } else if (temporaryAt > 0) {
        datasets.add(name.substring(0, temporaryAt));
      } else if (("/" + name).endsWith("/" + Manifest.NAME)) {
        innerManifests.add(name.substring(0, name.length() - Manifest.NAME.length()));
      } else if (Attempt.of(name) != null) {
        written.add(entry);
      }
    }
    previous = innerManifests.remove("") ? Manifest.fetch(bucket, folder, null) : null;
    datasets.addAll(innerManifests);
    Set<Attempt> committed = receipts.stream().map(Receipt::attempt).collect(Collectors.toSet());
    written.stream()
        .filter(entry -> isIn(datasets, name(entry)) && !committed.contains(attempt(entry)))
        .forEach(inner::add);
    written.removeAll(new HashSet<>(inner));
    starts.sort(Comparator.comparingLong(Entry::modifiedMs));
  }

  /** Whether the job that made this start mark is the one now running. */
  boolean belongsTo(String start) {
    return !starts.isEmpty() && starts.get(starts.size() - 1).key().equals(start);
  }

  boolean hasReceipts() {
    return !receipts.isEmpty();
  }

  /** Whether a task committed the usual way, by moving its files under {@code _temporary/}. */
  boolean hasRenamedTasks() {
    return renamedTasks;
  }

  /** Picks the attempt of each task that committed last in this run of the application. */
  void chooseWinners(String run) throws IOException {
    Map<String, Receipt> byTask = new HashMap<>();
    receipts.stream()
        .filter(receipt -> receipt.run.equals(run) && receipt.atMs >= startMs(starts.size() - 1))
        .sorted(Comparator.comparingLong(Receipt::atMs))
        .forEach(receipt -> byTask.put(receipt.attempt.taskId(), receipt));
    if (byTask.values().stream().map(receipt -> receipt.attempt.job()).distinct().count() > 1) {
      throw new IOException("two jobs are writing to " + folder + " at once");
    }
    Map<Attempt, List<Entry>> files =
        written.stream().collect(Collectors.groupingBy(this::attempt));
    winners = new ArrayList<>();
    for (Receipt receipt : byTask.values()) {
      List<Entry> found = files.getOrDefault(receipt.attempt, List.of());
      if (found.size() < receipt.files) {
        throw new IOException("files of " + receipt.attempt + " are gone from " + folder);
      }
      winners.addAll(found);
    }
  }

  /** The manifest of the winners, and of what the folder held before. */
  String manifest() {
    boolean listed = previous != null && previous.keys() != null;
    List<Entry> before =
        written.stream().filter(entry -> listed || entry.modifiedMs() < startMs(0)).toList();
    Set<Entry> all = new HashSet<>(Manifest.winners(previous, folder, before));
    all.addAll(winners);
    return Manifest.text(folder, all.stream().sorted(Comparator.comparing(Entry::key)).toList());
  }

  /** Removes the losing attempts, which are all of them if no winners were chosen. */
  void finish() throws IOException {
    Set<String> jobs =
        receipts.stream().map(each -> each.attempt.job()).collect(Collectors.toSet());
    Set<String> kept = winners.stream().map(Entry::key).collect(Collectors.toSet());
    if (previous != null && previous.keys() != null) {
      kept.addAll(previous.keys());
    }
    List<String> doomed = new ArrayList<>();
    for (Entry entry : starts.isEmpty() ? List.<Entry>of() : written) {
      long sinceMs = startMs(jobs.contains(attempt(entry).job()) ? 0 : starts.size() - 1);
      if (entry.modifiedMs() >= sinceMs && !kept.contains(entry.key())) {
        doomed.add(entry.key());
      }
    }
    // A killed attempt leaves an upload behind only if files are long enough to go in parts.
    if (winners.isEmpty() || winners.stream().anyMatch(entry -> entry.etag().contains("-"))) {
      bucket.abortUploads(folder, key -> isOf(jobs, key.substring(folder.length())));
    }
    doomed.addAll(temporary); // Last, so that the next job can finish a cleanup that broke off.
    bucket.delete(doomed);
    for (String below : innerManifests) {
      addWinnersTo(folder + below);
    }
    if (previous != null && !winners.isEmpty()) {
      // The old manifest would hide the new files if this job is set not to write _SUCCESS.
      bucket.put(folder + Manifest.NAME, manifest());
    }
  }

  /** A partition that was once a job's whole folder has a manifest, and readers go by that. */
  private void addWinnersTo(String partition) throws IOException {
    List<Entry> files = new ArrayList<>(winners);
    files.removeIf(entry -> !entry.key().startsWith(partition));
    Manifest own = files.isEmpty() ? null : Manifest.fetch(bucket, partition, null);
    if (own != null && own.keys() != null) {
      inner.stream().filter(entry -> own.keys().contains(entry.key())).forEach(files::add);
      files.sort(Comparator.comparing(Entry::key));
      bucket.put(partition + Manifest.NAME, Manifest.text(partition, files));
    }
  }

  private void addTemporary(Entry entry, String name) {
    temporary.add(entry.key());
    Matcher receipt = RECEIPT.matcher(name);
    if (name.startsWith(START)) {
      starts.add(entry);
    } else if (receipt.matches()) {
      int files = Integer.parseInt(receipt.group(5));
      receipts.add(new Receipt(Attempt.of(name), receipt.group(1), files, entry.modifiedMs()));
    } else if (name.matches("(?s)" + TEMPORARY + "\\d+/task_.*")) {
      renamedTasks = true;
    }
  }

  private long startMs(int index) {
    return starts.isEmpty() ? 0 : starts.get(index).modifiedMs();
  }

  private String name(Entry entry) {
    return entry.key().substring(folder.length());
  }

  private Attempt attempt(Entry entry) {
    return Attempt.of(name(entry));
  }

  private static boolean isOf(Set<String> jobs, String name) {
    Attempt attempt = Attempt.of(name);
    return attempt != null && jobs.contains(attempt.job());
  }

  private static boolean isIn(Set<String> folders, String name) {
    for (int slash = name.indexOf('/'); slash >= 0; slash = name.indexOf('/', slash + 1)) {
      if (folders.contains(name.substring(0, slash + 1))) {
        return true;
      }
    }
    return false;
  }
}
