package objstore.hadoop;

import java.io.IOException;
import java.net.InetAddress;
import java.net.NetworkInterface;
import java.net.URI;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;

/** The nodes to talk to: those on this machine first, and those that just failed last. */
final class Endpoints {
  private static final long SHUNNED_MS = 30_000;

  static final class Node {
    final String url;
    final String host;
    final boolean local;
    private volatile long failedAtMs;

    private Node(URI uri) {
      boolean usualPort = uri.getPort() == (uri.getScheme().equals("https") ? 443 : 80);
      host = usualPort ? uri.getHost() : uri.getRawAuthority();
      url = uri.getScheme() + "://" + host;
      local = isLocal(uri.getHost());
    }

    void failed() {
      failedAtMs = System.currentTimeMillis();
    }
  }

  private final List<Node> nodes = new ArrayList<>();

  Endpoints(String urls) throws IOException {
    for (String url : urls.split("\\s*,\\s*")) {
      if (!url.matches("https?://([A-Za-z0-9.-]+|\\[[0-9A-Fa-f:]+])(:\\d{1,5})?/?")) {
        throw new IOException("an endpoint must look like http://host:9000, not " + url);
      }
      nodes.add(new Node(URI.create(url)));
    }
  }

  /** The same node for the same path while all are well, so that a file's parts stay together. */
  Node choose(String path) {
    long lately = System.currentTimeMillis() - SHUNNED_MS;
    List<Node> well = nodes.stream().filter(node -> node.failedAtMs < lately).toList();
    if (well.isEmpty()) {
      return nodes.stream().min(Comparator.comparingLong(node -> node.failedAtMs)).orElseThrow();
    }
    List<Node> near = well.stream().filter(node -> node.local).toList();
    List<Node> best = near.isEmpty() ? well : near;
    return best.get(Math.floorMod(path.hashCode(), best.size()));
  }

  private static boolean isLocal(String host) {
    try {
      InetAddress address = InetAddress.getByName(host);
      return address.isLoopbackAddress() || NetworkInterface.getByInetAddress(address) != null;
    } catch (IOException e) {
      return false; // A request to it will report the cause.
    }
  }
}
