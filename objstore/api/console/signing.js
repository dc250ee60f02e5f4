// Signature Version 4. The key lives in this module's variable and nowhere else: not in a cookie
// or in storage, which stored pages of the same origin might reach, and never on the network.

import { hex, hmac, sha256 } from "./sha256.js";

const ALGORITHM = "AWS4-HMAC-SHA256";
const UNSIGNED = "UNSIGNED-PAYLOAD";
let key = null;
let skewMs = 0;

export function useKey(accessKey, secretKey) {
  key = accessKey ? { accessKey, secretKey } : null;
}

export function useServerTime(date) {
  skewMs = Date.parse(date) - Date.now() || 0;
}

export const encode = (text) =>
  encodeURIComponent(text).replace(/[!'()*]/g, (c) => `%${hex([c.charCodeAt(0)]).toUpperCase()}`);

const queryText = (query) =>
  Object.keys(query)
    .sort()
    .map((name) => `${encode(name)}=${encode(query[name])}`)
    .join("&");

function now() {
  const time = new Date(Date.now() + skewMs).toISOString().replace(/[-:]|\.\d+/g, "");
  return { time, scope: `${time.slice(0, 8)}/us-east-1/s3/aws4_request` };
}

function signature({ time, scope }, method, path, query, headers, payload) {
  const names = Object.keys(headers).sort();
  const lines = names.map((name) => `${name}:${headers[name]}\n`).join("");
  const canonical = [method, path, queryText(query), lines, names.join(";"), payload].join("\n");
  const signingKey = scope.split("/").reduce(hmac, `AWS4${key.secretKey}`);
  return hex(hmac(signingKey, [ALGORITHM, time, scope, hex(sha256(canonical))].join("\n")));
}

/** The URL and the headers to send. A text body is covered by the signature; a file is not. */
export function sign(method, path, query, extraHeaders, body) {
  const moment = now();
  const payload = typeof body === "string" ? hex(sha256(body)) : UNSIGNED;
  const headers = { ...extraHeaders, "x-amz-date": moment.time, "x-amz-content-sha256": payload };
  const signed = { ...headers, host: location.host };
  headers.authorization =
    `${ALGORITHM} Credential=${key.accessKey}/${moment.scope}, ` +
    `SignedHeaders=${Object.keys(signed).sort().join(";")}, ` +
    `Signature=${signature(moment, method, path, query, signed, payload)}`;
  return { url: `${location.origin}${path}?${queryText(query)}`.replace(/\?$/, ""), headers };
}

export function presign(path, seconds, extraQuery = {}) {
  const moment = now();
  const query = {
    ...extraQuery,
    "X-Amz-Algorithm": ALGORITHM,
    "X-Amz-Credential": `${key.accessKey}/${moment.scope}`,
    "X-Amz-Date": moment.time,
    "X-Amz-Expires": seconds,
    "X-Amz-SignedHeaders": "host",
  };
  const proof = signature(moment, "GET", path, query, { host: location.host }, UNSIGNED);
  return `${location.origin}${path}?${queryText(query)}&X-Amz-Signature=${proof}`;
}
