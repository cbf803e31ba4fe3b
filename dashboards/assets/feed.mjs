// Stretches of the past that have been fetched, for a clock that may go anywhere.

const KEPT = 6;
const RETRY_MS = 1000;

export class Feed {
  // `load` takes a time, and resolves to something with the `start` and `end` for which it holds.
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
    return this.stretches.find((each) => each.start <= time && time <= each.end);
  }

  add(stretch) {
    stretch.came = performance.now();
    const others = this.stretches.filter((each) => each.start < stretch.start || each.end > stretch.end);
    this.stretches = [stretch, ...others].slice(0, KEPT);
    this.error = null;
  }

  // What holds at the time, if that is here. If not, or if it is older than `freshMs`, it is sent for.
  at(time, freshMs) {
    const found = this.covering(time);
    if (!found || performance.now() - found.came > freshMs) this.ask(time);
    return found;
  }

  // Sends for what a clock will need that runs on from the time to `soon`.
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
