// Signed requests to the node that served the page. XMLHttpRequest, since fetch cannot report the
// progress of an upload.

import { sign, useServerTime } from "./signing.js";

export class Refusal extends Error {
  constructor(status, code, message) {
    super(message);
    Object.assign(this, { status, code });
  }
}

export const textOf = (parent, name) => parent.querySelector(`:scope > ${name}`)?.textContent ?? "";

function refusalIn(request) {
  const error = request.responseXML?.documentElement;
  if (error) return new Refusal(request.status, textOf(error, "Code"), textOf(error, "Message"));
  try {
    const { code, message } = JSON.parse(request.responseText);
    return new Refusal(request.status, code, message);
  } catch {
    return new Refusal(request.status, "", `${request.status} ${request.statusText}`);
  }
}

export function send(method, path, { query = {}, headers = {}, body, progress, signal } = {}) {
  return new Promise((resolve, reject) => {
    signal?.throwIfAborted();
    const signed = sign(method, path, query, headers, body ?? "");
    const request = new XMLHttpRequest();
    request.open(method, signed.url);
    for (const [name, value] of Object.entries(signed.headers)) {
      request.setRequestHeader(name, value);
    }
    request.setRequestHeader("cache-control", "no-cache");
    request.upload.onprogress = (event) => progress?.(event.loaded);
    request.onload = () => {
      useServerTime(request.getResponseHeader("date"));
      if (request.status < 300) resolve(request);
      else reject(refusalIn(request));
    };
    request.onerror = () => reject(new Refusal(0, "", "The node does not answer."));
    request.onabort = () => reject(signal.reason);
    signal?.addEventListener("abort", () => request.abort());
    request.send(body);
  });
}

export async function admin(route, { query, body, signal } = {}) {
  const options = { query, signal, body: body && JSON.stringify(body) };
  const answer = await send(body ? "POST" : "GET", `/_objstore/${route}`, options);
  return JSON.parse(answer.responseText);
}
