package objstore.hadoop;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.security.GeneralSecurityException;
import java.security.MessageDigest;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.HexFormat;
import java.util.SortedMap;
import javax.crypto.Mac;
import javax.crypto.spec.SecretKeySpec;

/** Signature Version 4. */
record Signer(Settings settings) {
  private static final String PAYLOAD = "UNSIGNED-PAYLOAD";
  private static final DateTimeFormatter STAMP =
      DateTimeFormatter.ofPattern("yyyyMMdd'T'HHmmss'Z'").withZone(ZoneOffset.UTC);

  /** Adds the date and a signature over all the headers, which must include the host. */
  void sign(Request request, SortedMap<String, String> headers) {
    String stamp = STAMP.format(Instant.now());
    headers.put("x-amz-date", stamp);
    headers.put("x-amz-content-sha256", PAYLOAD);
    String names = String.join(";", headers.keySet());
    StringBuilder lines = new StringBuilder();
    headers.forEach((name, value) -> lines.append(name).append(':').append(value).append('\n'));
    String path = Request.encodePath(request.path);
    String canonical =
        String.join("\n", request.method, path, request.encodedQuery(), lines, names, PAYLOAD);
    String scope = stamp.substring(0, 8) + "/us-east-1/s3/aws4_request";
    headers.put(
        "authorization",
        "AWS4-HMAC-SHA256 Credential=%s/%s, SignedHeaders=%s, Signature=%s"
            .formatted(settings.accessKey(), scope, names, signature(stamp, scope, canonical)));
  }

  private String signature(String stamp, String scope, String canonical) {
    try {
      byte[] digest = MessageDigest.getInstance("SHA-256").digest(canonical.getBytes(UTF_8));
      byte[] key = ("AWS4" + settings.secretKey()).getBytes(UTF_8);
      for (String part : scope.split("/")) {
        key = hmac(key, part);
      }
      HexFormat hex = HexFormat.of();
      String text = String.join("\n", "AWS4-HMAC-SHA256", stamp, scope, hex.formatHex(digest));
      return hex.formatHex(hmac(key, text));
    } catch (GeneralSecurityException e) {
      throw new IllegalStateException("every JDK has SHA-256", e);
    }
  }

  private static byte[] hmac(byte[] key, String text) throws GeneralSecurityException {
    Mac mac = Mac.getInstance("HmacSHA256");
    mac.init(new SecretKeySpec(key, "HmacSHA256"));
    return mac.doFinal(text.getBytes(UTF_8));
  }
}
