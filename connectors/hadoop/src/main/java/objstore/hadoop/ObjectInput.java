package objstore.hadoop;

import java.io.BufferedInputStream;
import java.io.EOFException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStream;
import org.apache.hadoop.fs.CanUnbuffer;
import org.apache.hadoop.fs.FSExceptionMessages;
import org.apache.hadoop.fs.FSInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.StreamCapabilities;

/**
 * Reads one version of an object: the one that its first GET finds.
 *
 * <p>A seek costs nothing until the next read. The stream asks for all the rest of the object, as
 * suits a scan, until the reader jumps. From then on it asks for short ranges.
 */
final class ObjectInput extends FSInputStream implements CanUnbuffer, StreamCapabilities {
  private static final int SKIP_BYTES = 256 << 10; // Cheaper to read past than to ask anew.
  private static final int RANGE_BYTES = 1 << 20;
  private static final int BUFFER_BYTES = 64 << 10;

  private record Range(Transport.Answer answer, InputStream bytes, long stop) {}

  private final Bucket bucket;
  private final String key;
  private final FileSystem.Statistics statistics;
  private final byte[] one = new byte[1];
  private volatile long size;
  private volatile String etag = "";
  private volatile boolean closed;
  private long position;
  private Range range;
  private long rangePosition;
  private boolean jumpy;

  /** With a size below zero it sends the first GET at once, to learn if the object exists. */
  ObjectInput(Bucket bucket, String key, long size, FileSystem.Statistics statistics)
      throws IOException {
    this.bucket = bucket;
    this.key = key;
    this.size = size;
    this.statistics = statistics;
    if (size < 0) {
      range = request(0, Long.MAX_VALUE);
    }
  }

  @Override
  public synchronized int read() throws IOException {
    return read(one, 0, 1) < 0 ? -1 : one[0] & 0xff;
  }

  @Override
  public synchronized int read(byte[] buffer, int offset, int length) throws IOException {
    checkOpen();
    validatePositionedReadArgs(position, buffer, offset, length);
    if (length == 0) {
      return 0;
    }
    for (int attempt = 1; ; attempt++) {
      if (position >= size || !reach(length)) {
        return -1;
      }
      try {
        range.bytes.skipNBytes(position - rangePosition);
        int count = range.bytes.read(buffer, offset, length);
        if (count < 0) {
          throw new IOException(key + " broke off at byte " + position);
        }
        rangePosition = position += count;
        statistics.incrementBytesRead(count);
        return count;
      } catch (IOException e) {
        unbuffer();
        giveUpOrPause(attempt, e);
      }
    }
  }

  /** A request of its own, so that threads can read at once and a scan is not disturbed. */
  @Override
  public int read(long from, byte[] buffer, int offset, int length) throws IOException {
    checkOpen();
    validatePositionedReadArgs(from, buffer, offset, length);
    if (length == 0) {
      return 0;
    }
    for (int attempt = 1; ; attempt++) {
      Range own = from < size ? request(from, from + length) : null;
      if (own == null) {
        return -1;
      }
      try (InputStream bytes = own.bytes) {
        int count = (int) (own.stop - from);
        if (bytes.readNBytes(buffer, offset, count) < count) {
          throw new IOException(key + " broke off after byte " + from);
        }
        statistics.incrementBytesRead(count);
        return count;
      } catch (IOException e) {
        giveUpOrPause(attempt, e);
      }
    }
  }

  @Override
  public synchronized void seek(long target) throws IOException {
    checkOpen();
    if (target < 0) {
      throw new EOFException(FSExceptionMessages.NEGATIVE_SEEK + ": " + target);
    }
    if (target > size) {
      throw new EOFException(FSExceptionMessages.CANNOT_SEEK_PAST_EOF + ": " + target);
    }
    position = target;
  }

  @Override
  public synchronized long skip(long count) throws IOException {
    long skipped = Math.max(0, Math.min(count, size - position));
    seek(position + skipped);
    return skipped;
  }

  @Override
  public synchronized long getPos() {
    return position;
  }

  @Override
  public boolean seekToNewSource(long target) {
    return false; // The node fails over between replicas by itself.
  }

  @Override
  public synchronized int available() throws IOException {
    checkOpen();
    return (int) Math.max(0, Math.min(size - position, Integer.MAX_VALUE));
  }

  @Override
  public synchronized void unbuffer() {
    if (range != null && rangePosition < range.stop) {
      range.answer.connection().disconnect();
    }
    range = null;
  }

  @Override
  public boolean hasCapability(String capability) {
    return UNBUFFER.equalsIgnoreCase(capability);
  }

  @Override
  public synchronized void close() {
    closed = true;
    unbuffer();
  }

  /** Makes the open range one that holds the position. False if the object ends before it. */
  private boolean reach(int length) throws IOException {
    if (range != null) {
      long gap = position - rangePosition;
      if (gap >= 0 && gap <= SKIP_BYTES && position < range.stop) {
        return true;
      }
      jumpy |= gap != 0 && rangePosition > 0;
      unbuffer();
    }
    range = request(position, jumpy ? position + Math.max(length, RANGE_BYTES) : Long.MAX_VALUE);
    rangePosition = position;
    return range != null && position < range.stop;
  }

  /** Null if the range starts past the end. */
  private Range request(long start, long stop) throws IOException {
    Request request = bucket.request("GET", key).header("if-match", etag);
    request.header("x-objstore-read-strategy", bucket.settings.readStrategy());
    if (start > 0 || stop < Long.MAX_VALUE) {
      request.header("range", "bytes=" + start + "-" + (stop < Long.MAX_VALUE ? stop - 1 : ""));
    }
    try {
      Transport.Answer answer = bucket.transport.send(request, each -> each);
      long length = answer.connection().getContentLengthLong();
      String served = answer.header("content-range");
      size = served == null ? length : Long.parseLong(served.substring(served.indexOf('/') + 1));
      etag = answer.header("etag");
      InputStream bytes = new BufferedInputStream(answer.body(), BUFFER_BYTES);
      return new Range(answer, bytes, start + length);
    } catch (Refusal e) {
      switch (e.status) {
        case 404 -> throw new FileNotFoundException(e.getMessage());
        case 412 -> throw new IOException(key + " was replaced while it was being read", e);
        case 416 -> {
          return null;
        }
        default -> throw e;
      }
    }
  }

  private void giveUpOrPause(int attempt, IOException cause) throws IOException {
    if (attempt >= bucket.settings.attempts()) {
      throw new IOException("cannot read " + key + ": " + cause, cause);
    }
    Transport.pause(attempt);
  }

  private void checkOpen() throws IOException {
    if (closed) {
      throw new IOException(key + ": " + FSExceptionMessages.STREAM_IS_CLOSED);
    }
  }
}
