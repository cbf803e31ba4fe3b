// Requests to the centre.
import { link } from "./dom.mjs";

export class Refused extends Error {}

export async function answerOf(status, body) {
  if (status === 401) location.assign(link("/login", { next: location.pathname + location.search }));
  const answer = await body.catch(() => null);
  if (status >= 200 && status < 300 && answer !== null) return answer;
  const detail = answer?.detail ?? `the centre failed to answer (${status})`;
  // A message may start with a name from the user's files, so it is not capitalised.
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

// Returns an AbortSignal that fires after `ms`. It counts in steps, so that a stretch in which the
// page itself is too busy to take an answer counts as only one step.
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

// Repeats `work` every `ms`, never twice at once. Returns a function that runs it without waiting.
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
