package objstore.hadoop;

import java.io.IOException;
import java.util.Collection;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.BulkDelete;
import org.apache.hadoop.fs.BulkDeleteUtils;
import org.apache.hadoop.fs.Path;

/** Deletes many files in one request, as table formats do when they expire snapshots. */
record BatchDelete(BucketFileSystem fs, Path basePath) implements BulkDelete {
  @Override
  public int pageSize() {
    return Bucket.PAGE;
  }

  @Override
  public List<Map.Entry<Path, String>> bulkDelete(Collection<Path> paths) throws IOException {
    BulkDeleteUtils.validateBulkDeletePaths(paths, pageSize(), basePath);
    List<String> keys = paths.stream().map(fs::key).filter(key -> !key.isEmpty()).toList();
    try {
      fs.bucket.delete(keys);
    } finally {
      keys.forEach(fs.cache::forget);
    }
    return List.of();
  }

  @Override
  public void close() {}
}
