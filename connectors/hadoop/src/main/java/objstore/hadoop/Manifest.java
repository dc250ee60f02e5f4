package objstore.hadoop;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.node.ArrayNode;
import com.fasterxml.jackson.databind.node.ObjectNode;
import java.io.IOException;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import objstore.hadoop.Bucket.Entry;

/**
 * What a folder's {@code _SUCCESS} says: the keys that winning attempts wrote, or null if it is
 * some other committer's. objstore/client/manifest.py reads and writes the same format.
 */
record Manifest(String etag, Set<String> keys) {
  static final String NAME = "_SUCCESS";
  private static final String FORMAT = "objstore-manifest";
  private static final int VERSION = 1;

  /** Null if the folder has none. A {@code known} one that is still current is not sent again. */
  static Manifest fetch(Bucket bucket, String folder, Manifest known) throws IOException {
    Request request = bucket.request("GET", folder + NAME);
    request.header("if-none-match", known == null ? "" : known.etag);
    try {
      var got =
          bucket.transport.send(
              request, answer -> Map.entry(answer.header("etag"), answer.body().readAllBytes()));
      boolean same = known != null && known.etag.equals(got.getKey());
      return same ? known : new Manifest(got.getKey(), parse(folder, got.getValue()));
    } catch (Refusal e) {
      if (e.isMissingKey()) {
        return null;
      }
      throw e;
    }
  }

  static String text(String folder, List<Entry> files) {
    ObjectNode root = Bucket.JSON.createObjectNode().put("format", FORMAT).put("version", VERSION);
    ArrayNode listed = root.putArray("files");
    for (Entry file : files) {
      String name = file.key().substring(folder.length());
      listed.addObject().put("name", name).put("size", file.size());
    }
    return root.toString();
  }

  /** The entries that count, by the manifest if there is one and else by the largest attempt. */
  static List<Entry> winners(Manifest manifest, String folder, List<Entry> entries) {
    Set<Attempt> largest = largest(folder, entries);
    return entries.stream()
        .filter(
            entry -> {
              Attempt attempt = Attempt.of(entry.key().substring(folder.length()));
              if (attempt == null) {
                return true;
              }
              return manifest == null || manifest.keys == null
                  ? largest.contains(attempt)
                  : manifest.keys.contains(entry.key());
            })
        .toList();
  }

  /** Of each task, the attempt that wrote the most bytes, and of equals the latest. */
  private static Set<Attempt> largest(String folder, List<Entry> entries) {
    Map<Attempt, Long> sizes = new HashMap<>();
    for (Entry entry : entries) {
      Attempt attempt = Attempt.of(entry.key().substring(folder.length()));
      if (attempt != null) {
        sizes.merge(attempt, entry.size(), Long::sum);
      }
    }
    Map<String, Attempt> byTask = new HashMap<>();
    sizes.keySet().stream()
        .sorted(Comparator.<Attempt>comparingLong(sizes::get).thenComparingLong(Attempt::number))
        .forEach(attempt -> byTask.put(attempt.taskId(), attempt));
    return new HashSet<>(byTask.values());
  }

  private static Set<String> parse(String folder, byte[] body) throws IOException {
    JsonNode root;
    try {
      root = Bucket.JSON.readTree(body);
    } catch (JsonProcessingException e) {
      return null;
    }
    if (!root.path("format").asText().equals(FORMAT)) {
      return null;
    }
    if (root.path("version").asInt() != VERSION) {
      throw new IOException(
          folder + NAME + " has version " + root.path("version") + ": upgrade the connector");
    }
    Set<String> keys = new HashSet<>();
    for (JsonNode file : root.path("files")) {
      String key = folder + file.path("name").asText();
      keys.add(key);
      // An attempt's id may be in a directory's name, as for a MapFile.
      for (int end = key.lastIndexOf('/'); end > folder.length(); ) {
        keys.add(key.substring(0, end + 1));
        end = key.lastIndexOf('/', end - 1);
      }
    }
    return keys;
  }
}
