package objstore.hadoop;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.contract.AbstractFSContract;

/** The cluster that the OBJSTORE_ variables name. The tests empty OBJSTORE_TEST_BUCKET. */
final class Contract extends AbstractFSContract {
  private FileSystem fs;

  Contract(Configuration conf) {
    super(conf);
    addConfResource("contract.xml");
  }

  static FileSystem connect(Configuration conf) throws IOException {
    String bucket = System.getenv("OBJSTORE_TEST_BUCKET");
    if (bucket == null) {
      throw new IOException("these tests need a cluster: run them with `make test-engines`");
    }
    return FileSystem.newInstance(URI.create("objstore://" + bucket), conf);
  }

  @Override
  public void init() throws IOException {
    fs = connect(getConf());
  }

  @Override
  public FileSystem getTestFileSystem() {
    return fs;
  }

  @Override
  public String getScheme() {
    return "objstore";
  }

  @Override
  public Path getTestPath() {
    return fs.makeQualified(new Path("/test"));
  }
}
