package objstore.hadoop;

import com.fasterxml.jackson.databind.JsonNode;
import java.net.URI;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.fs.BlockLocation;
import org.apache.hadoop.fs.StorageType;

/** Turns an object's chunks into the blocks by which schedulers place tasks. */
final class Blocks {
  private Blocks() {}

  static BlockLocation[] overlapping(JsonNode chunks, long start, long length) {
    List<BlockLocation> blocks = new ArrayList<>();
    for (JsonNode chunk : chunks) {
      long offset = chunk.get("offset").asLong();
      long size = chunk.get("length").asLong();
      if (offset + size > start && offset - start < Math.max(length, 1)) {
        List<JsonNode> replicas = new ArrayList<>();
        chunk.get("replicas").forEach(replicas::add);
        blocks.add(
            new BlockLocation(
                each(replicas, Blocks::name),
                each(replicas, replica -> replica.get("host").asText()),
                null,
                each(replicas, replica -> "/" + replica.get("zone").asText() + "/" + name(replica)),
                each(replicas, replica -> replica.get("node").asText()),
                replicas.stream().map(Blocks::storageType).toArray(StorageType[]::new),
                offset,
                size,
                false));
      }
    }
    return blocks.toArray(BlockLocation[]::new);
  }

  private static String[] each(List<JsonNode> replicas, Function<JsonNode, String> field) {
    return replicas.stream().map(field).toArray(String[]::new);
  }

  private static String name(JsonNode replica) {
    return URI.create(replica.get("url").asText()).getAuthority();
  }

  private static StorageType storageType(JsonNode replica) {
    return switch (replica.get("tier").asText()) {
      case "ram" -> StorageType.RAM_DISK;
      case "ssd" -> StorageType.SSD;
      default -> StorageType.DISK;
    };
  }
}
