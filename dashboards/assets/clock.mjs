// The replay's clock. It never runs ahead of the fetched states, so no state is shown at a wrong time.
import { Feed } from "./feed.mjs";
import { wind } from "./projector.mjs";
import { get } from "./server.mjs";
import { SECOND, iso, setZone, upTo } from "./times.mjs";

// The length of a fetched reel, and how early the next is fetched, in seconds of playing.
const REEL_S = 30;
const AHEAD_S = 3;
const LIVE_RETRY_MS = 500;
// A clock that follows the present jumps ahead when it lags by more than this.
const LAG_S = 2;

export class Clock {
  // `prepare` loads a reel's drawing. `changed` is called whenever there is something to show.
  constructor(prepare, changed) {
    Object.assign(this, { prepare, changed, at: null, direction: 0, speed: 1, error: null });
    this.film = new Feed((time) => this.reel(iso(time), ...this.reach()), changed);
    this.moves = Promise.resolve();
    this.jumps = this.orders = this.moving = 0;
  }

  reach() {
    const playing = Math.max(60, this.speed * REEL_S) * SECOND;
    return [this.direction > 0 ? 0 : playing, this.direction < 0 ? 0 : playing];
  }

  async reel(at, before, after) {
    const reel = wind(await get("/ui/film", { at, before, after }));
    await this.prepare(reel.drawing);
    setZone(reel.zone);
    this.latest = reel;
    return reel;
  }

  get isLive() {
    return this.latest.live_until !== null;
  }

  get following() {
    return this.follows === true && this.direction > 0;
  }

  // Goes to the end of the recording, and keeps playing if the recording is live.
  async follow() {
    const done = this.go(null);
    const jump = this.jumps;
    await done;
    if (jump !== this.jumps || this.error || !this.isLive) return;
    this.speed = 1;
    this.play(1);
    this.follows = true;
  }

  // Queues a move. Moves run one at a time, so that keys pressed in a hurry all count.
  move(work) {
    this.orders++;
    this.moving++;
    this.moves = this.moves.then(async () => {
      // Until the clock has a time, a step does nothing, so the earlier error is kept.
      this.error = await work().then(() => (this.at === null ? this.error : null), (error) => error);
      this.moving--;
      this.changed();
    });
    return this.moves;
  }

  // Jumps to a time, typed or in microseconds. Null means the present, or the end of the recording.
  go(time) {
    this.direction = 0;
    const jump = ++this.jumps;
    return this.move(async () => {
      if (jump !== this.jumps) return;
      await this.land(time);
      this.leapt = true;
    });
  }

  async land(time) {
    if (typeof time === "number" && this.film.covering(time)) return void (this.at = time);
    // A single frame loads fastest. Playing or stepping fetches more.
    const reel = await this.reel(typeof time === "number" ? iso(time) : time, 0, 0);
    this.film.add(reel);
    this.at = reel.at;
  }

  // Steps to the next event in a direction, or to the time that `find` resolves to.
  step(direction, find = (time) => this.nextEvent(time, direction)) {
    this.direction = 0;
    return this.move(async () => {
      const time = this.at === null ? null : await find(this.at);
      if (time !== null) await this.land(time);
    });
  }

  async nextEvent(time, direction) {
    const [forward, jump] = [direction > 0, this.jumps];
    const { recorded_from: first, recorded_until: last, live_until: live } = this.latest;
    // Outside the recording, a reel is a single frame with no link to the next record.
    if (first === null) return null;
    if (forward ? time < first : time > Math.max(last, live ?? -Infinity)) return forward ? first : last;
    let reel = this.film.covering(time) ?? (await this.reel(iso(time), 0, 0));
    while (jump === this.jumps) {
      const found = reel.events[forward ? upTo(reel.events, time) : upTo(reel.events, time - 1) - 1];
      const recorded = (moment) => reel.recorded_from <= moment && moment <= reel.recorded_until;
      if (found !== undefined) return forward || recorded(found) ? found : null;
      // A timer may run out between this reel and the next record.
      const edge = forward ? reel.end + 1 : reel.start - 1;
      const record = forward ? (reel.next ?? reel.recorded_until) : reel.previous;
      if (record === null || !recorded(edge) || (record - edge) * direction < 0) return null;
      const reach = Math.abs(record - edge) + 60 * SECOND;
      reel = await this.reel(iso(edge), forward ? 0 : reach, forward ? reach : 0);
      this.film.add(reel);
    }
    return null;
  }

  play(direction) {
    this.orders++;
    this.direction = this.at === null ? 0 : direction;
    this.follows = false;
    // Playing backward starts no later than the end of the live recording.
    if (this.direction < 0 && this.isLive && this.at > this.latest.live_until) this.at = this.latest.live_until;
    this.exact = this.at;
    this.changed();
  }

  // Advances the clock by `ms` milliseconds of playing.
  run(ms) {
    const { direction, film } = this;
    const { recorded_from: first, recorded_until: last, live_until: live } = this.latest;
    const limit = direction > 0 ? (live !== null && this.at <= live ? live : last) : first;
    const within = (time) => (direction > 0 ? Math.min(time, limit) : Math.max(time, limit));
    if (limit === null || (limit - this.at) * direction <= 0) {
      if (direction < 0 || limit !== live) return void (this.direction = 0);
      const waited = performance.now() - (this.latest.came ?? 0) > LIVE_RETRY_MS;
      return void (waited && film.ask(this.at));
    }
    if (this.following && limit - this.at > LAG_S * SECOND) this.at = this.exact = limit - SECOND;
    const exact = within(this.exact + direction * this.speed * ms * 1000);
    const wanted = exact === limit ? limit : Math.round(exact / 1000) * 1000;
    const reel = film.covering(this.at);
    if (film.covering(wanted)) [this.at, this.exact] = [wanted, exact];
    else if (reel) this.at = this.exact = direction > 0 ? reel.end : reel.start;
    film.prepare(this.at, within(this.at + direction * this.speed * AHEAD_S * SECOND));
  }
}
