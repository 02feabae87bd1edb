// Calls to /v1. The addresses are relative, so a proxy may serve it all under a prefix.

import { credentials, lapsed, session } from "./session.js";

export class ApiError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** A tag for paths, which escapes each value: path`sites/${id}`. */
export const path = (parts, ...values) => String.raw(parts, ...values.map(encodeURIComponent));

export function query(fields) {
  return `?${new URLSearchParams(Object.entries(fields).filter(([, value]) => value))}`;
}

export async function request(method, address, { body, signal } = {}) {
  const headers = credentials();
  if (body instanceof Blob) headers["Content-Type"] = "application/octet-stream";
  else if (body) [headers["Content-Type"], body] = ["application/json", JSON.stringify(body)];

  let response;
  try {
    response = await fetch(`v1/${address}`, { method, headers, body, signal, cache: "no-store" });
  } catch (error) {
    throw signal?.aborted ? error : new ApiError("The gateway does not answer.");
  }
  if (response.ok) return response;
  if (response.status === 401 && session.me) lapsed();
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(problem.detail ?? `The gateway answered ${response.status}.`, response.status);
}

export const get = async (address, signal) => (await request("GET", address, { signal })).json();

export async function send(method, address, body) {
  const response = await request(method, address, { body });
  return response.status === 204 ? null : response.json();
}

/** The data of each message of a live stream. EventSource cannot send a key, so this reads it. */
export async function* messages(address, signal) {
  const response = await request("GET", address, { signal });
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let pending = "";
  for (let part = await reader.read(); !part.done; part = await reader.read()) {
    const blocks = (pending + part.value).split("\n\n");
    pending = blocks.pop();
    for (const block of blocks) {
      if (block.startsWith("data: ")) yield JSON.parse(block.slice("data: ".length));
    }
  }
}
