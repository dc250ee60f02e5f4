package objstore.hadoop;

import java.io.IOException;

/** An error that the store answered with. */
final class Refusal extends IOException {
  private static final long serialVersionUID = 1L;

  final int status;
  final String code;

  Refusal(Request request, int status, String code, String message) {
    super("%s: %d %s: %s".formatted(request, status, code, message));
    this.status = status;
    this.code = code;
  }

  boolean isMissingKey() {
    return code.equals("NoSuchKey");
  }
}
