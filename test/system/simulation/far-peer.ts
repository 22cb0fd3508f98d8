// The real engine on fake time, with peers at the far end of modelled links.
import { join } from "node:path";
import { Duplex } from "node:stream";
import { expect, vi } from "vitest";
import { Clock, sleep } from "../../../src/base/clock.ts";
import { createLog } from "../../../src/base/log.ts";
import { pack } from "../../../src/base/packed-entries.ts";
import { Engine } from "../../../src/feed/engine.ts";
import { defaultPeer } from "../../../src/feed/settings.ts";
import { LocalQueue } from "../../../src/queue/local/local-queue.ts";
import { inlineReference } from "../../../src/spool/stores/inline-store.ts";
import { diceOf } from "../../support/dice.ts";
import { article, filler, idOf, put, range, scratch, wire } from "../../support/files.ts";
import { NntpServer } from "../../support/nntp-server.ts";
import { finish, useFakeTime } from "./fake-time.ts";
import { MemoryTable } from "./memory-table.ts";
import { readerOf } from "./reader.ts";

const SEGMENT = 8000;

/**
 * A connection carries `window` bytes in each round trip, and all together at most `speed` bytes a millisecond,
 * as a slow line or a slow server would have it. Beyond `limit` connections, it gives `surplus` as its greeting,
 * or with "hold" greets and then reads nothing.
 */
export class FarPeer extends NntpServer {
  open = 0;
  mostOpen = 0;
  /** When each call came. */
  calls = [];
  /** When each article came, by id. */
  times = new Map();
  bytes = 0;
  busyUntil = 0;

  constructor(link = {}, script = {}) {
    super({ ...script, article: (id) => void this.times.set(id, performance.now()) });
    this.link = { roundTrip: 100, window: 32_000, speed: Infinity, limit: Infinity, ...link };
  }

  async dial() {
    const { link } = this;
    this.calls.push(performance.now());
    await sleep(1.5 * link.roundTrip);
    const surplus = this.open >= link.limit;
    const [ours, theirs] = this.connect();
    if (surplus) {
      theirs.write(`${link.surplus === "hold" ? "200 ready" : link.surplus}\r\n`);
      return ours;
    }
    this.mostOpen = Math.max(this.mostOpen, ++this.open);
    ours.once("close", () => this.open--);
    this.attach(theirs);
    return ours;
  }

  connect() {
    const { link } = this;
    let [unacknowledged, resume] = [0, () => {}];
    const send = (bytes, done) => {
      for (let at = 0; at < bytes.length; at += SEGMENT) {
        if (unacknowledged >= link.window) {
          resume = () => send(bytes.subarray(at), done);
          return;
        }
        const segment = bytes.subarray(at, at + SEGMENT);
        const now = performance.now();
        unacknowledged += segment.length;
        this.busyUntil = Math.max(this.busyUntil, now + link.roundTrip / 2) + segment.length / link.speed;
        setTimeout(() => {
          this.bytes += segment.length;
          theirs.push(segment);
          setTimeout(() => {
            unacknowledged -= segment.length;
            const waiting = resume;
            resume = () => {};
            waiting();
          }, link.roundTrip / 2);
        }, this.busyUntil - now);
      }
      done();
    };
    const ours = new Duplex({
      read() {},
      writev: (chunks, done) => send(Buffer.concat(chunks.map(({ chunk }) => chunk)), done),
    });
    const theirs = new Duplex({
      read() {},
      write(chunk, _, done) {
        setTimeout(() => ours.destroyed || ours.push(chunk), link.roundTrip / 2);
        done();
      },
    });
    return [ours, theirs];
  }
}

/** A daemon that feeds these peers. Each is a FarPeer, or one and its settings. */
export async function daemonFor(peers, environment = {}) {
  useFakeTime();
  const dice = diceOf(1);
  const clock = new Clock();
  const queue = await finish(LocalQueue.open(new MemoryTable(dice), clock));
  const engine = new Engine({
    ...{ queue, clock, spoolReader: readerOf(dice), continuous: true, watchLoad: () => () => 0 },
    log: createLog(() => "warn", expect.unreachable),
    dial: ({ address }) => [peers[address.host]].flat()[0].dial(),
    ...environment,
  });
  await engine.configure(
    Object.entries(peers).map(([name, peer]) => ({
      ...defaultPeer(name, { host: name, port: 119, tls: false }),
      ...[peer].flat()[1],
    })),
  );
  await finish(engine.start(false));
  const spool = scratch();
  let count = 0;
  const add = async (articles, size, fresh, only) => {
    const numbers = range(articles, count + 1);
    const body = filler(size - 200);
    count += articles;
    // Only small articles are held in their entries, since a peer leases no more than a few megabytes of those.
    const references = numbers.map((number) =>
      size > 20_000
        ? put(join(spool, String(number)), wire(article(number, {}, body)))
        : inlineReference(article(number, {}, body)),
    );
    const page = { origin: { root: "", format: "auto" }, entries: pack(numbers.map(idOf), references) };
    await finish(engine.intake.forSource({ peers: only }).add({ ...page, marks: [], fresh }));
    return idOf(count);
  };
  return {
    engine,
    backlog: (articles, size = 8000, only = undefined) => add(articles, size, false, only),
    pass: (seconds) => vi.advanceTimersByTimeAsync(1000 * seconds),
    /** How many milliseconds each of some fresh articles takes to reach the peer. */
    async freshDelays(name, articles = 7) {
      const posted = [];
      for (const _ of range(articles)) {
        const time = performance.now();
        posted.push([await add(1, 1000, true, [name]), time]);
        await vi.advanceTimersByTimeAsync(1037);
      }
      await vi.advanceTimersByTimeAsync(3000);
      const { times } = [peers[name]].flat()[0];
      return posted.map(([id, time]) => (times.get(id) ?? Infinity) - time);
    },
  };
}
