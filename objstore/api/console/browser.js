// A folder of a bucket, and the filter over what lies below it.

import { actionsOnFolder, actionsOnObject } from "./actions.js";
import {
  button, bytes, field, h, heading, linkTo, number, plural, refresh, row, submit, table, time,
} from "./elements.js";
import { admin } from "./requests.js";
import * as s3 from "./s3.js";
import { uploadButton } from "./uploads.js";

/** A heading with a link to the bucket and to each folder on the way to `path`. */
export function trail(bucket, path) {
  const link = (text, prefix) => h("a", { href: linkTo("browse", { bucket, prefix }) }, text);
  const names = path.split("/");
  const last = names.pop();
  const folders = names.map((name, i) => [link(name, `${names.slice(0, i + 1).join("/")}/`), "/"]);
  return heading(link(bucket, ""), "/", ...folders, last);
}

export async function browserView(main, { bucket = "", prefix = "", where = "", signal }) {
  const skipped = h("p", { id: "skipped", role: "status" });
  const listing = table(["Name", "Size", "Modified", "Actions"], []);
  const end = h("p", { className: "quiet" });
  const bar = h("div", { className: "bar" }, trail(bucket, prefix), uploadButton(bucket, prefix));
  main.replaceChildren(bar, filterBox(bucket, prefix, where), skipped, listing, end);
  const rows = listing.tBodies[0];

  async function load(token) {
    end.replaceChildren("Loading…");
    const options = { where, flat: Boolean(where), token, signal };
    const page = await s3.listObjects(bucket, prefix, options).finally(() => end.replaceChildren());
    const added = [
      ...page.folders.map((folder) => folderRow(bucket, prefix, folder)),
      ...page.objects.map((object) => objectRow(bucket, prefix, object)),
    ];
    rows.append(...added);
    if (token) added[0]?.querySelector("a").focus();
    if (page.token) end.append(button("Show more", () => load(page.token)));
    else if (!rows.children.length) end.append(where ? "No object can match." : "Nothing here yet.");
  }

  await load();
  if (where) {
    const found = await admin("index/status", { query: { bucket, prefix, where }, signal });
    skipped.replaceChildren(...savings(found));
  }
}

function filterBox(bucket, prefix, where) {
  const onsubmit = (event) => {
    event.preventDefault();
    const link = linkTo("browse", { bucket, prefix, where: event.target.elements.where.value });
    if (link === location.hash) refresh();
    else location.hash = link;
  };
  const input = field("Filter", {
    name: "where",
    value: where,
    placeholder: "temp > 30 AND city = 'Oslo'",
    spellcheck: false,
    "data-focus": Boolean(where),
  });
  return h("form", { className: "bar filter", role: "search", onsubmit }, input, submit("Apply"));
}

function savings(found) {
  const unindexed = found.objects - found.indexed;
  return [
    h("progress", { max: found.bytes || 1, value: found.skipped_bytes, "aria-hidden": true }),
    `Skipped ${number(found.skipped_objects)} of ${plural(found.objects, "object")} and ` +
      `${bytes(found.skipped_bytes)} of ${bytes(found.bytes)}.`,
    unindexed ? ` No column statistics for ${plural(unindexed, "object")}.` : "",
  ];
}

function folderRow(bucket, prefix, folder) {
  const href = linkTo("browse", { bucket, prefix: folder });
  const link = h("a", { href, className: "folder" }, folder.slice(prefix.length));
  return row(link, "", "", actionsOnFolder(bucket, folder));
}

function objectRow(bucket, prefix, { key, size, modified }) {
  const link = h("a", { href: linkTo("object", { bucket, key }) }, key.slice(prefix.length) || key);
  return row(link, bytes(size), time(modified), actionsOnObject(bucket, key, refresh));
}
