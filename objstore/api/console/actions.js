// The buttons beside an object or a folder.

import { button, dialog, field, h, refresh } from "./elements.js";
import * as s3 from "./s3.js";

const LIFETIMES = { "1 hour": 3600, "1 day": 86400, "7 days": 604800 };

const buttons = (name, actions) =>
  h("span", { className: "actions" }, Object.entries(actions).map(([verb, action]) =>
    button(verb, action, { "aria-label": `${verb} ${name}` }),
  ));

/** `changed` gets the object's new key, or nothing once it is deleted. */
export function actionsOnObject(bucket, key, changed) {
  return buttons(key, {
    Download: () => h("a", { href: s3.downloadLink(bucket, key), download: "" }).click(),
    Share: () => share(bucket, key),
    Rename: () => rename(key, async (to) => {
      await s3.renameObject(bucket, key, to).catch(explainClash);
      changed(to);
    }),
    Delete: async () => {
      const note = h("p", {}, "Unless the bucket keeps versions, this cannot be undone.");
      const erase = () => s3.deleteObject(bucket, key);
      if (await dialog(`Delete ${key}?`, note, "Delete", erase)) changed();
    },
  });
}

export function actionsOnFolder(bucket, folder) {
  return buttons(folder, {
    Rename: () => rename(folder, async (to) => {
      await s3.renameFolder(bucket, folder, to.endsWith("/") ? to : `${to}/`);
      refresh();
    }),
    Delete: async () => {
      const note = h("p", {}, "Every object below it goes, whatever the filter shows.");
      const erase = () => s3.deleteFolder(bucket, folder);
      if (await dialog(`Delete ${folder}?`, note, "Delete all", erase)) refresh();
    },
  });
}

function explainClash(error) {
  throw error.status === 412 ? new Error("An object has that name already.") : error;
}

function rename(name, move) {
  const input = field("New name", { name: "to", value: name, required: true });
  return dialog(`Rename ${name}`, input, "Rename", (form) => move(form.to));
}

function share(bucket, key) {
  const link = field("Link", { readOnly: true, onfocus: (event) => event.target.select() });
  const choices = Object.entries(LIFETIMES).map(([text, value]) => h("option", { value }, text));
  const onchange = () => (link.lastChild.value = s3.shareLink(bucket, key, lifetime.value));
  const lifetime = h("select", { onchange }, choices);
  onchange();
  return dialog(`Share ${key}`, [
    h("label", {}, h("span", {}, "Valid for"), lifetime),
    link,
    h("p", { className: "quiet" }, "Anyone can read it by this link, unless your key is revoked."),
  ]);
}
