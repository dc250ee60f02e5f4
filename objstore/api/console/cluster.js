// The cluster's nodes by zone, its health, and what it is serving right now.

import { bytes, facts, h, heading, number, plural, showProblem } from "./elements.js";
import { admin } from "./requests.js";

const POLL_MS = 2000;
const HISTORY = 60;
const WORK = {
  chunks_to_repair: "Chunks to repair",
  chunks_to_move: "Chunks to move",
  shards_to_repair: "Shards to repair",
  shards_to_move: "Shards to move",
  shards_being_counted: "Shards being counted",
};

export async function clusterView(main, { signal }) {
  const body = h("div");
  main.replaceChildren(heading("Cluster"), body);
  const history = [];
  const peaks = {};
  let previous = null;
  while (!signal.aborted) {
    try {
      const status = { ...(await admin("status", { signal })), at: performance.now() };
      const rates = ratesBetween(previous, status);
      if (previous) history.push(total(rates.values(), "requests"));
      history.splice(0, history.length - HISTORY);
      previous = status;
      const parts = [summary(status, rates, history), repairs(status.progress, peaks)];
      body.replaceChildren(...parts, zones(status.nodes, rates));
      showProblem(null);
    } catch (error) {
      showProblem(error);
    }
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

const total = (items, name) => [...items].reduce((sum, item) => sum + (item[name] ?? 0), 0);

function ratesBetween(before, after) {
  return new Map(
    after.nodes.map((node) => {
      const old = before?.nodes.find(({ id, pid }) => id === node.id && pid && pid === node.pid);
      const rate = (name) => (old ? ((node[name] - old[name]) * 1000) / (after.at - before.at) : 0);
      const [requests, received, sent] = ["requests", "received_bytes", "sent_bytes"].map(rate);
      return [node.id, { requests, received, sent }];
    }),
  );
}

function health({ healthy, progress, nodes }) {
  const down = nodes.filter((node) => node.state !== "up").length;
  const leaderless = progress.shards_without_leader.length;
  if (progress.chunks_lost) return ["bad", `${plural(progress.chunks_lost, "chunk")} unreadable`];
  const damaged = progress.replicas_damaged;
  if (damaged) return ["bad", `${plural(damaged, "replica")} damaged`];
  if (down) return ["bad", `${plural(down, "node")} down`];
  if (leaderless) return ["bad", `${plural(leaderless, "shard")} without a leader`];
  return healthy ? ["good", "Healthy"] : ["warn", "Repairing"];
}

function summary(status, rates, history) {
  const [className, verdict] = health(status);
  const highest = Math.max(1, ...history);
  const bars = history.map((rate) => h("i", { style: { height: `${(100 * rate) / highest}%` } }));
  const chart = h("span", { className: "spark", "aria-hidden": true }, bars);
  const sum = (name) => total(rates.values(), name);
  return facts(
    [
      ["Health", h("span", { className }, verdict)],
      ["Free on drives", bytes(total(status.nodes, "free_bytes"))],
      ["Buckets", number(status.buckets)],
      ["Requests/s", [h("span", { id: "rate" }, number(sum("requests"))), chart]],
      ["In", `${bytes(sum("received"))}/s`],
      ["Out", `${bytes(sum("sent"))}/s`],
    ],
    "tiles",
  );
}

/** Each bar runs from the most that was seen waiting since the work began. */
function repairs(progress, peaks) {
  const lines = Object.entries(WORK).flatMap(([name, label]) => {
    const left = progress[name];
    const max = (peaks[name] = left && Math.max(left, peaks[name] ?? 0));
    const bar = h("progress", { max: max || 1, value: max - left });
    return left ? h("label", {}, h("span", {}, `${label}: ${number(left)}`), bar) : [];
  });
  const idle = h("p", { className: "quiet" }, "Nothing is waiting to be repaired or moved.");
  return h("section", { className: "card" }, h("h2", {}, "Repair"), lines.length ? lines : idle);
}

function zones(nodes, rates) {
  const names = [...new Set(nodes.map((node) => node.zone))].sort();
  const sections = names.map((zone) =>
    h(
      "section",
      { "aria-label": `Zone ${zone}` },
      h("h2", {}, `Zone ${zone}`),
      nodes.filter((node) => node.zone === zone).map((node) => card(node, rates.get(node.id))),
    ),
  );
  return h("div", { className: "zones" }, sections);
}

function card(node, rate) {
  const used = node.capacity_bytes - node.free_bytes;
  const state = h("span", { className: `badge ${node.state === "up" ? "good" : "bad"}` }, node.state);
  const fill = h("label", {},
    h("span", {}, `${bytes(used)} of ${bytes(node.capacity_bytes)} used`),
    h("progress", { max: node.capacity_bytes || 1, value: used }),
  );
  return h(
    "article",
    { className: "card", "aria-label": `Node ${node.id}` },
    h("h3", {}, node.id, state),
    h("p", { className: "quiet" }, `${node.host} · ${node.tier} · ${node.role}`),
    node.capacity_bytes ? fill : null,
    facts([
      ["Requests/s", number(rate.requests)],
      ["Chunks", number(node.chunks)],
      ["Shards (led)", `${node.shards} (${node.leads})`],
      ["Weight", String(node.weight)],
    ]),
  );
}
