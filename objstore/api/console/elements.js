// Building the page. Text only ever becomes a text node, and the page's policy bars innerHTML.

export function h(tag, properties = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(properties)) {
    if (name === "style") Object.assign(element.style, value);
    else if (name.includes("-") || name === "role") element.setAttribute(name, value);
    else element[name] = value;
  }
  element.append(...children.flat(2).filter((child) => child || child === 0));
  return element;
}

export function showProblem(error) {
  if (error?.name === "AbortError") return;
  document.querySelector("#problem").textContent = error ? error.message : "";
}

/** An event handler whose failure the user gets to see. */
export const guarded = (action) => async (event) => {
  event?.preventDefault();
  showProblem(null);
  try {
    await action(event);
  } catch (error) {
    showProblem(error);
  }
};

export const button = (text, action, properties = {}) =>
  h("button", { type: "button", onclick: guarded(action), ...properties }, text);

export const submit = (text, className = "primary") => h("button", { className }, text);

export const field = (label, properties) =>
  h("label", {}, h("span", {}, label), h("input", { autocomplete: "off", ...properties }));

export const heading = (...content) => h("h1", { tabIndex: -1 }, content);

export function table(columns, rows) {
  const head = h("tr", {}, columns.map((name) => h("th", { scope: "col" }, name)));
  return h("table", {}, h("thead", {}, head), h("tbody", {}, rows));
}

export const row = (...cells) => h("tr", {}, cells.map((cell) => h("td", {}, cell)));

export const facts = (pairs, className = "facts") =>
  h("dl", { className }, pairs.map(([name, value]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value)),
  ));

/**
 * Shows a form in a dialog, which stays open with the reason for as long as `action` fails.
 * Resolves to whether it succeeded. Without an action the dialog only informs.
 */
export function dialog(title, content, verb, action) {
  const problem = h("p", { className: "bad", role: "alert" });
  const confirm = verb && submit(verb, /^(Delete|Revoke|Replace)/.test(verb) ? "danger" : "primary");
  const close = button(verb ? "Cancel" : "Close", () => box.close());
  const buttons = h("p", { className: "actions" }, close, confirm);
  const form = h("form", {}, h("h2", {}, title), content, problem, buttons);
  const box = h("dialog", { "aria-label": title }, form);
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (!verb) return;
    confirm.disabled = true;
    try {
      await action?.(Object.fromEntries(new FormData(form)));
      box.close("done");
    } catch (error) {
      problem.textContent = error.message;
      confirm.disabled = false;
    }
  };
  document.body.append(box);
  box.showModal();
  return new Promise((resolve) => {
    box.onclose = () => {
      box.remove();
      resolve(box.returnValue === "done");
    };
  });
}

export function bytes(count) {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(count, 1)) / 10));
  const unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB"][power];
  return `${(count / 1024 ** power).toFixed(power ? 1 : 0)} ${unit}`;
}

export const number = (count) => Math.round(count).toLocaleString("en");
export const plural = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const time = (moment) =>
  new Date(moment).toLocaleString(undefined, { dateStyle: "medium", timeStyle: "short" });

export const linkTo = (view, parameters = {}) => `#${new URLSearchParams({ view, ...parameters })}`;

/** Draws the current view again, after a change. */
export const refresh = () => window.dispatchEvent(new Event("hashchange"));
