// Shows any moment of a reel (a fetched stretch of states) on the diagram, updating only the changes.
import { upTo } from "./times.mjs";

// Adds to each frame the states that it replaces, so that a reel plays backward too.
export function wind(reel) {
  const now = Object.assign(Object.create(null), reel.elements);
  reel.frames = reel.frames.map(([time, after]) => {
    const before = Object.fromEntries(Object.keys(after).map((name) => [name, now[name]]));
    Object.assign(now, after);
    return { time, before, after };
  });
  // An event is a record, or a change that a timer brings.
  const times = new Set([...reel.record_times, ...reel.frames.map((frame) => frame.time)]);
  reel.events = [...times].sort((a, b) => a - b);
  return reel;
}

export class Projector {
  constructor(station) {
    this.station = station;
    this.reel = null;
    this.played = 0;
  }

  show(reel, time) {
    const isNew = reel !== this.reel;
    const changed = Object.assign(Object.create(null), isNew ? reel.elements : {});
    const wanted = upTo(reel.frames, time, (frame) => frame.time);
    if (isNew) [this.reel, this.played] = [reel, 0];
    else if (wanted === this.played) return;
    while (this.played < wanted) Object.assign(changed, reel.frames[this.played++].after);
    while (this.played > wanted) Object.assign(changed, reel.frames[--this.played].before);
    if (isNew) this.station.showAll(reel.drawing, changed, reel.recorded_until !== null);
    else this.station.show(changed);
  }
}
