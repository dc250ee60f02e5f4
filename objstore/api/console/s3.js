// The S3 calls that the console makes.

import { send, textOf } from "./requests.js";
import { encode, presign } from "./signing.js";

const PART_BYTES = 64 << 20;
const MAX_PARTS = 10000;

function pathOf(bucket, key = "") {
  const isDots = (part) => part === "." || part === "..";
  if (isDots(bucket) || isDots(key)) throw new Error(`A browser cannot address ${bucket}/${key}.`);
  // A browser would resolve "a/../b" to "b", so such a key travels with its slashes encoded.
  const parts = key.split("/");
  const encoded = parts.some(isDots) ? encode(key) : parts.map(encode).join("/");
  return `/${encode(bucket)}${key && "/"}${encoded}`;
}

const rootOf = (answer) => answer.responseXML.documentElement;
const decode = (text) => decodeURIComponent(text.replaceAll("+", " "));

export async function listBuckets(signal) {
  const root = rootOf(await send("GET", "/", { signal }));
  return Array.from(root.querySelectorAll("Bucket"), (bucket) => ({
    name: textOf(bucket, "Name"),
    created: textOf(bucket, "CreationDate"),
  }));
}

export const createBucket = (bucket) => send("PUT", pathOf(bucket));
export const deleteBucket = (bucket) => send("DELETE", pathOf(bucket));
export const deleteObject = (bucket, key) => send("DELETE", pathOf(bucket, key));

export async function listObjects(bucket, prefix, { where, flat, token, signal }) {
  const query = { "list-type": 2, "encoding-type": "url", "max-keys": 200, prefix };
  if (!flat) query.delimiter = "/";
  if (where) query.where = where;
  if (token) query["continuation-token"] = token;
  const root = rootOf(await send("GET", pathOf(bucket), { query, signal }));
  return {
    folders: Array.from(root.querySelectorAll("CommonPrefixes"), (folder) =>
      decode(textOf(folder, "Prefix")),
    ),
    objects: Array.from(root.querySelectorAll("Contents"), (object) => ({
      key: decode(textOf(object, "Key")),
      size: Number(textOf(object, "Size")),
      modified: textOf(object, "LastModified"),
    })),
    token: textOf(root, "NextContinuationToken"),
  };
}

export async function exists(bucket, key) {
  return (await listObjects(bucket, key, {})).objects[0]?.key === key;
}

/** The object's headers, as [name, value]. */
export async function headObject(bucket, key, signal) {
  const answer = await send("HEAD", pathOf(bucket, key), { signal });
  const lines = answer.getAllResponseHeaders().trim().split("\r\n");
  // A browser reads the bytes of a header as Latin-1.
  const asUtf8 = (text) => new TextDecoder().decode(Uint8Array.from(text, (c) => c.charCodeAt(0)));
  return lines.map((line) => asUtf8(line).match(/^([^:]*): ?(.*)$/s).slice(1));
}

export async function locations(bucket, key, signal) {
  const answer = await send("GET", pathOf(bucket, key), { query: { locations: "" }, signal });
  return JSON.parse(answer.responseText).chunks;
}

export function renameObject(bucket, from, to) {
  const source = `/${encode(bucket)}/${encode(from)}`;
  const headers = { "x-amz-rename-source": source, "if-none-match": "*" };
  return send("PUT", pathOf(bucket, to), { query: { renameObject: "" }, headers });
}

export const renameFolder = (bucket, from, to) =>
  send("POST", pathOf(bucket), { query: { rename: "", from, to } });

export async function deleteFolder(bucket, prefix) {
  let token;
  do {
    const page = await listObjects(bucket, prefix, { flat: true, token });
    await Promise.all(page.objects.map(({ key }) => deleteObject(bucket, key)));
    token = page.token;
  } while (token);
}

export const shareLink = (bucket, key, seconds) => presign(pathOf(bucket, key), seconds);

export function downloadLink(bucket, key) {
  const disposition = `attachment; filename*=UTF-8''${encode(key.split("/").pop())}`;
  return presign(pathOf(bucket, key), 60, { "response-content-disposition": disposition });
}

/** `progress` gets the number of bytes sent so far. */
export async function upload(bucket, key, file, progress, signal) {
  const path = pathOf(bucket, key);
  const headers = { "content-type": file.type || "application/octet-stream" };
  if (file.size <= PART_BYTES) return send("PUT", path, { headers, body: file, progress, signal });
  const started = await send("POST", path, { query: { uploads: "" }, headers, signal });
  const query = { uploadId: textOf(rootOf(started), "UploadId") };
  try {
    const parts = await uploadParts(path, query, file, progress, signal);
    const body = `<CompleteMultipartUpload>${parts}</CompleteMultipartUpload>`;
    return await send("POST", path, { query, body });
  } catch (error) {
    await send("DELETE", path, { query }).catch(() => {}); // The first failure is the one to show.
    throw error;
  }
}

async function uploadParts(path, query, file, progress, signal) {
  const step = Math.max(PART_BYTES, Math.ceil(file.size / MAX_PARTS));
  let parts = "";
  for (let start = 0, partNumber = 1; start < file.size; start += step, partNumber++) {
    const answer = await send("PUT", path, {
      query: { ...query, partNumber },
      body: file.slice(start, start + step),
      progress: (sent) => progress(start + sent),
      signal,
    });
    const etag = answer.getResponseHeader("etag");
    parts += `<Part><PartNumber>${partNumber}</PartNumber><ETag>${etag}</ETag></Part>`;
  }
  return parts;
}
