// Uploads, one after another. They carry on while the user looks at other views.

import { button, bytes, dialog, guarded, h, refresh } from "./elements.js";
import * as s3 from "./s3.js";

const tray = document.querySelector("#uploads");
let queue = Promise.resolve();
let unfinished = 0;

window.addEventListener("beforeunload", (event) => unfinished && event.preventDefault());

export function uploadButton(bucket, prefix) {
  const onchange = guarded(async () => {
    const files = [...picker.files];
    picker.value = "";
    for (const file of files) {
      if (await mayWrite(bucket, prefix + file.name)) enqueue(bucket, prefix + file.name, file);
    }
  });
  const picker = h("input", { type: "file", multiple: true, hidden: true, onchange });
  return [button("Upload", () => picker.click(), { className: "primary" }), picker];
}

async function mayWrite(bucket, key) {
  if (!(await s3.exists(bucket, key))) return true;
  return dialog(`Replace ${key}?`, h("p", {}, "An object has that name already."), "Replace");
}

function enqueue(bucket, key, file) {
  const stop = new AbortController();
  const bar = h("progress", { max: file.size || 1, value: 0, "aria-label": `Upload of ${key}` });
  const state = h("span", { className: "quiet", role: "status" }, bytes(file.size));
  const dismiss = button("Cancel", () => {
    stop.abort();
    item.remove();
  });
  const item = h("li", { className: "card" }, h("span", {}, key), bar, state, dismiss);
  tray.append(item);
  unfinished++;
  queue = queue.then(async () => {
    try {
      await s3.upload(bucket, key, file, (sent) => (bar.value = sent), stop.signal);
      bar.value = bar.max;
      Object.assign(state, { textContent: "Uploaded", className: "good" });
      setTimeout(() => item.remove(), 5000);
    } catch (error) {
      Object.assign(state, { textContent: error.message, className: "bad" });
    }
    dismiss.textContent = "Dismiss";
    if (!--unfinished) refresh();
  });
}
