import java.io.File;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.MiniDFSCluster;

/** Three data nodes in the given folder. Prints their URL, and runs until its input ends. */
public class Hdfs {
  public static void main(String[] arguments) throws Exception {
    Configuration conf = new Configuration();
    // At equal durability: the other stores answer a write only once it is on disk.
    conf.setBoolean("dfs.datanode.synconclose", true);
    MiniDFSCluster.Builder builder = new MiniDFSCluster.Builder(conf, new File(arguments[0]));
    MiniDFSCluster cluster = builder.numDataNodes(3).build();
    cluster.waitActive();
    System.out.println(cluster.getURI());
    System.in.readAllBytes();
    Runtime.getRuntime().halt(0); // The folder is thrown away.
  }
}
