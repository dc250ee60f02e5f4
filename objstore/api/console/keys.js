// Creating and revoking keys.

import { button, dialog, field, h, heading, refresh, row, table, time } from "./elements.js";
import { admin } from "./requests.js";

export async function keysView(main, { signal }) {
  main.replaceChildren(h("div", { className: "bar" }, heading("Keys"), button("New key", create)));
  const rows = (await admin("keys", { signal })).keys.map((key) =>
    row(
      h("code", {}, key.access_key),
      key.account,
      rights(key),
      time(key.created_ms),
      button("Revoke", () => revoke(key.access_key), { "aria-label": `Revoke ${key.access_key}` }),
    ),
  );
  main.append(table(["Access key", "Account", "Rights", "Created", "Actions"], rows));
}

function rights({ admin, read_only, bucket, prefix }) {
  if (admin) return "admin";
  return `${read_only ? "read" : "read and write"} ${bucket ? `${bucket}/${prefix}` : "all"}`;
}

async function create() {
  const fields = [
    field("Account", { name: "account", required: true }),
    field("Only this bucket", { name: "bucket" }),
    field("Only this prefix", { name: "prefix" }),
    field("Read only", { name: "read_only", type: "checkbox" }),
    field("Admin", { name: "admin", type: "checkbox" }),
  ];
  let made;
  const make = async (form) => {
    const body = { ...form, read_only: "read_only" in form, admin: "admin" in form };
    made = await admin("keys", { body });
  };
  if (!(await dialog("New key", fields, "Create", make))) return;
  const shown = (label, value) =>
    field(label, { value, readOnly: true, onfocus: (event) => event.target.select() });
  await dialog(`A new key for ${made.account}`, [
    shown("Access key", made.access_key),
    shown("Secret key", made.secret_key),
    h("p", { className: "quiet" }, "Copy the secret now. It is not shown again."),
  ]);
  refresh();
}

async function revoke(access_key) {
  const note = h("p", {}, "Its tokens and the links that it signed stop working too.");
  const action = () => admin("keys/revoke", { body: { access_key } });
  if (await dialog(`Revoke ${access_key}?`, note, "Revoke", action)) refresh();
}
