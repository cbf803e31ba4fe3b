// A cache of fetched stretches of time, for a clock that may jump anywhere.

const KEPT = 6;
const RETRY_MS = 1000;

export class Feed {
  // `load` takes a time, and resolves to a stretch of data with its `start` and `end`.
  constructor(load, arrived) {
    Object.assign(this, { load, arrived });
    this.clear();
  }

  clear() {
    this.stretches = [];
    this.error = this.asking = null;
    this.notBefore = 0;
  }

  covering(time) {
    return this.stretches.find((stretch) => stretch.start <= time && time <= stretch.end);
  }

  add(stretch) {
    stretch.came = performance.now();
    const others = this.stretches.filter((kept) => kept.start < stretch.start || kept.end > stretch.end);
    this.stretches = [stretch, ...others].slice(0, KEPT);
    this.error = null;
  }

  // Returns the cached stretch at a time. Starts a fetch if that is missing or older than `freshMs`.
  at(time, freshMs) {
    const found = this.covering(time);
    if (!found || performance.now() - found.came > freshMs) this.ask(time);
    return found;
  }

  // Fetches the first missing stretch between `time` and `soon`, before the clock gets there.
  prepare(time, soon) {
    const forward = soon > time;
    for (let found; (found = this.covering(time)); time = forward ? found.end + 1 : found.start - 1) {
      if (forward ? found.end >= soon : found.start <= soon) return;
    }
    this.ask(time);
  }

  async ask(time) {
    if (this.asking || performance.now() < this.notBefore) return;
    const asking = (this.asking = {});
    const answer = await this.load(time).catch((error) => error);
    if (asking !== this.asking) return;
    this.asking = null;
    if (answer instanceof Error) {
      this.error = answer;
      this.notBefore = performance.now() + RETRY_MS;
    } else {
      this.add(answer);
    }
    this.arrived();
  }
}
