// The account's buckets.

import { button, dialog, field, h, heading, linkTo, refresh, row, table, time } from "./elements.js";
import * as s3 from "./s3.js";

export async function bucketsView(main, { user, signal }) {
  const bar = h("div", { className: "bar" }, heading("Buckets"), button("New bucket", create));
  main.replaceChildren(bar);
  const prefix = user.scope.prefix ?? "";
  const rows = (await s3.listBuckets(signal)).map(({ name, created }) =>
    row(
      h("a", { href: linkTo("browse", { bucket: name, prefix }) }, name),
      time(created),
      button("Delete", () => remove(name), { "aria-label": `Delete ${name}` }),
    ),
  );
  const none = h("p", { className: "quiet" }, "This account has no buckets yet.");
  main.append(rows.length ? table(["Name", "Created", "Actions"], rows) : none);
}

async function create() {
  const name = field("Name", { name: "bucket", required: true });
  if (await dialog("New bucket", name, "Create", (form) => s3.createBucket(form.bucket))) refresh();
}

async function remove(name) {
  const warning = h("p", {}, "Only an empty bucket can be deleted.");
  if (await dialog(`Delete ${name}?`, warning, "Delete", () => s3.deleteBucket(name))) refresh();
}
