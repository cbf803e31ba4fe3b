// Asking the centre.
import { link } from "./dom.mjs";

export class Refused extends Error {}

export async function answerOf(status, body) {
  if (status === 401) location.assign(link("/login", { next: location.pathname + location.search }));
  const answer = await body.catch(() => null);
  if (status >= 200 && status < 300 && answer !== null) return answer;
  const detail = answer?.detail ?? `the centre failed to answer (${status})`;
  // A sentence may start with a user's name for something, so its case is left alone.
  throw new Refused(detail);
}

async function ask(url, options) {
  const reply = await fetch(url, options).catch(() => {
    throw new Error("No connection to the centre.");
  });
  return answerOf(reply.status, reply.json());
}

export const get = (path, query, options) => ask(link(path, query), options);

// A browser has six connections to the centre for all its tabs. Tables and exports that waited
// there would each hold one, until none was left for the lamps. So they queue here.
export const inTurn = (queue, work) => navigator.locks?.request(`psdk-${queue}`, work) ?? work();

// A signal that gives up after so long. A stretch in which the page itself is too busy to take an
// answer counts as one step.
export function patience(ms, step = 500) {
  const waiting = new AbortController();
  const wait = (left) => (left > 0 ? setTimeout(wait, step, left - step) : waiting.abort());
  wait(ms);
  return waiting.signal;
}

export const post = (path, body = {}) =>
  ask(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
  });

// Does the work again and again, never twice at once. What it gives does the work at once.
export function every(ms, work) {
  let timer = null;
  let busy = false;
  let again = false;
  async function turn() {
    clearTimeout(timer);
    again = busy;
    if (busy) return;
    busy = true;
    try {
      await work();
    } finally {
      busy = false;
      if (again) turn();
      else if (ms) timer = setTimeout(turn, ms);
    }
  }
  turn();
  return turn;
}
