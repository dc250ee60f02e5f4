// One object: what is said about it, and a picture of where its bytes live.

import { actionsOnObject } from "./actions.js";
import { trail } from "./browser.js";
import { bytes, facts, h, linkTo, plural, time } from "./elements.js";
import { admin } from "./requests.js";
import * as s3 from "./s3.js";

const META = "x-amz-meta-";

export async function objectView(main, { bucket = "", key = "", signal }) {
  const folder = linkTo("browse", { bucket, prefix: key.slice(0, key.lastIndexOf("/") + 1) });
  const changed = (to) => (location.hash = to ? linkTo("object", { bucket, key: to }) : folder);
  const actions = actionsOnObject(bucket, key, changed);
  main.replaceChildren(h("div", { className: "bar" }, trail(bucket, key), actions));
  main.append(details(await s3.headObject(bucket, key, signal)));
  const chunks = await s3.locations(bucket, key, signal);
  const dimensions = await extentsOf({ bucket, key }, signal);
  main.append(...(dimensions.length ? dimensions.map(extentPicture) : [chunkPicture(chunks)]));
}

function details(headers) {
  const value = (wanted) => headers.find(([name]) => name === wanted)?.[1];
  const metadata = headers.filter(([name]) => name.startsWith(META));
  const pairs = [
    ["Size", bytes(Number(value("content-length")))],
    ["Type", value("content-type")],
    ["Modified", time(value("last-modified"))],
    ["ETag", value("etag").replaceAll('"', "")],
    ["Version", value("x-amz-version-id")],
    ...metadata.map(([name, text]) => [`meta.${name.slice(META.length)}`, text]),
  ];
  const known = facts(pairs.filter(([, text]) => text !== undefined));
  return h("section", { className: "card details" }, h("h2", {}, "Details"), known);
}

/** For a laid-out object, each column that it is ordered by, with its extents. */
async function extentsOf(target, signal) {
  const ask = (verb, more) => admin(`layouts/${verb}`, { body: { target, ...more }, signal });
  const overview = await ask("show").catch((error) => {
    if (![403, 404].includes(error.status)) throw error; // A narrow key still sees the chunks.
  });
  const dimensions = overview?.objects.find(({ key }) => key === target.key)?.dimensions ?? [];
  const columns = new Set(dimensions.map(({ column }) => column));
  return Promise.all(
    Array.from(columns, async (column) => ({
      column,
      copies: dimensions.filter((dimension) => dimension.column === column),
      extents: await ask("extents", { column }),
    })),
  );
}

function chunkPicture(chunks) {
  const blocks = chunks.map(({ offset, length, replicas }) => ({
    size: length,
    title: `${bytes(length)} from byte ${offset}`,
    holders: replicas.map(({ node, zone, tier }) => `${node} · ${zone} · ${tier}`),
  }));
  return picture(plural(chunks.length, "chunk"), "chunk", blocks);
}

function extentPicture({ column, copies, extents }) {
  const blocks = extents.map(({ size, rows, nodes }) => ({
    size,
    title: `${plural(rows, "row")}, ${bytes(size)}`,
    holders: nodes,
  }));
  const drawn = picture(`${plural(extents.length, "extent")} by ${column}`, "extent", blocks);
  const places = copies.map(({ zone, nodes }) => `zone ${zone} (${nodes.join(", ")})`);
  drawn.append(h("p", { className: "quiet" }, `Kept in this order in ${places.join(" and ")}.`));
  return drawn;
}

/** A lane for each node, in which the blocks that it holds lie at their place in the whole. */
function picture(title, noun, blocks) {
  const whole = blocks.reduce((sum, { size }) => sum + Math.max(size, 1), 0);
  const lanes = new Map();
  let offset = 0;
  blocks.forEach(({ size, title, holders }, index) => {
    const percent = (amount) => `${(100 * amount) / whole}%`;
    const style = { left: percent(offset), width: percent(Math.max(size, 1)) };
    offset += Math.max(size, 1);
    for (const holder of holders) {
      if (!lanes.has(holder)) lanes.set(holder, []);
      lanes.get(holder).push(h("i", { style, title, className: `shade${index % 4}` }));
    }
  });
  const rows = [...lanes.keys()].sort().map((holder) => {
    const label = `${holder} holds ${plural(lanes.get(holder).length, noun)}`;
    const lane = h("div", { className: "lane", role: "img", "aria-label": label }, lanes.get(holder));
    return [h("span", {}, holder), lane];
  });
  const grid = h("div", { className: "lanes" }, rows);
  return h("section", { className: "card" }, h("h2", {}, `Where it lives: ${title}`), grid);
}
