package objstore.hadoop;

import java.time.Duration;
import java.util.TreeMap;

/**
 * What was lately seen to exist. Absence is never cached, so a new file shows at once; another
 * process's overwrite or delete shows when the entry expires.
 */
final class StatusCache {
  private static final int MOST = 10_000;

  private record Seen(Bucket.Entry entry, long atNs) {}

  private final TreeMap<String, Seen> byKey = new TreeMap<>();
  private final long lifeNs;

  StatusCache(Duration life) {
    lifeNs = life.toNanos();
  }

  /** The file or directory of this name, or null. */
  synchronized Bucket.Entry get(String key) {
    Seen seen = byKey.getOrDefault(key, byKey.get(key + "/"));
    return seen != null && System.nanoTime() - seen.atNs < lifeNs ? seen.entry : null;
  }

  synchronized void put(Bucket.Entry entry) {
    if (byKey.size() >= MOST) {
      byKey.clear();
    }
    byKey.put(entry.key(), new Seen(entry, System.nanoTime()));
  }

  /** Forgets the name and all below it. */
  synchronized void forget(String key) {
    byKey.remove(key);
    (key.isEmpty() ? byKey : byKey.subMap(key + "/", key + "0")).clear(); // '0' follows '/'.
  }
}
