// Times are microseconds since 1970, and are shown in the site's zone, never the browser's.

export const SECOND = 1e6;
let zone = "UTC";
let offsets = null;
const known = new Map();

export const zoneName = () => zone;

export function setZone(name) {
  if (offsets && name === zone) return;
  zone = name;
  offsets = new Intl.DateTimeFormat("en", { timeZone: name, timeZoneName: "longOffset" });
  known.clear();
}

// Returns the zone's offset in whole minutes, which is all that ISO 8601 can express.
export function offsetAt(time) {
  const minute = Math.floor(time / 60e6);
  if (!known.has(minute)) {
    if (known.size > 1000) known.clear();
    const [, sign, hours, minutes] = offsets.format(minute * 60e3).match(/GMT(?:(.)(\d\d):(\d\d))?/);
    known.set(minute, sign ? (sign === "+" ? 1 : -1) * (hours * 60 + Number(minutes)) : 0);
  }
  return known.get(minute);
}

// Tells whether a local time occurred twice, because the site's clocks were put back.
function cameTwice(time) {
  const [before, after] = [-1, 1].map((days) => offsetAt(time + days * 86400 * SECOND));
  const back = (before - after) * 60 * SECOND;
  return back > 0 && offsetAt(time - back) === before && offsetAt(time + back) === after;
}

// Formats a time as the centre does: to the millisecond, or to the microsecond where needed.
export function iso(time) {
  const offset = offsetAt(time);
  const ms = Math.floor(time / 1000);
  const rest = time - ms * 1000;
  const pad = (number, width) => String(number).padStart(width, "0");
  const local = new Date(ms + offset * 60e3).toISOString().slice(0, 23) + (rest ? pad(rest, 3) : "");
  const away = Math.abs(offset);
  return `${local}${offset < 0 ? "-" : "+"}${pad(Math.floor(away / 60), 2)}:${pad(away % 60, 2)}`;
}

const text = (time) => (typeof time === "number" ? iso(time) : time);
export const typed = (time) => text(time).replace("T", " ");

// Formats a local time, with the offset only if the time is ambiguous.
export function wall(time) {
  const micros = typeof time === "number" ? time : Date.parse(time) * 1000;
  return cameTwice(micros) ? typed(time) : typed(time).replace(/[+-]\d\d:\d\d$/, "");
}

export const clock = (time) => wall(time).slice(11);

// Formats a time, with the date only if that differs from the date of `beside`.
export const near = (time, beside) =>
  wall(time).slice(0, 10) === wall(beside).slice(0, 10) ? clock(time) : wall(time);

// A time of day alone means that time on the day that is shown.
export function completed(input, shown) {
  const given = input.trim();
  return /^\d\d?:\d\d/.test(given) && shown ? `${wall(shown).slice(0, 10)} ${given}` : given;
}

export function lasting(micros) {
  const seconds = micros / SECOND;
  if (seconds < 1) return `${Number((micros / 1000).toFixed(3))} ms`;
  if (seconds < 60) return `${Number(seconds.toFixed(3))} s`;
  const parts = (whole, ratio, large, small) =>
    `${Math.floor(whole / ratio)} ${large}${whole % ratio ? ` ${whole % ratio} ${small}` : ""}`;
  if (seconds < 3600) return parts(Math.floor(seconds), 60, "min", "s");
  if (seconds < 172800) return parts(Math.floor(seconds / 60), 60, "h", "min");
  return parts(Math.floor(seconds / 3600), 24, "d", "h");
}

// How many of the sorted items are at or before the time.
export function upTo(items, time, of = (value) => value) {
  let [low, high] = [0, items.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (of(items[middle]) <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}
