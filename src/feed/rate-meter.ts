// Measures a peer's recent speed, for `status` and the progress bars.

import { answered, type Counters } from "./counters.ts";

/** The speed is the mean over this many ticks. */
const SAMPLES = 5;

/** Its rates are for one second. */
export class RateMeter {
  private readonly samples: { time: number; articles: number; bytes: number }[] = [];

  constructor(private readonly counters: Counters) {
    this.tick();
  }

  get articles(): number {
    return this.rateOf("articles");
  }

  get bytes(): number {
    return this.rateOf("bytes");
  }

  tick(): void {
    if (this.samples.push(this.now()) > SAMPLES) this.samples.shift();
  }

  private now(): (typeof this.samples)[number] {
    const { articles, bytes } = this.counters;
    return {
      time: performance.now(),
      articles: answered(this.counters) + articles.missing,
      bytes,
    };
  }

  private rateOf(what: "articles" | "bytes"): number {
    const [first] = this.samples;
    const last = this.now();
    return first && last.time > first.time
      ? (1000 * (last[what] - first[what])) / (last.time - first.time)
      : 0;
  }
}
