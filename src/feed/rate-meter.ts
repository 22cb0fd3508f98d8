// Measures a peer's recent speed, for `status` and the progress bars.

import { answered, type Counters } from "./counters.ts";

/** The speed is the mean over this many ticks. A slow feed's is over 60 samples that are 60 ticks apart. */
const SAMPLES = { recent: 5, slow: 60 };

interface Sample {
  time: number;
  articles: number;
  bytes: number;
}

/** Its rates are for one second. */
export class RateMeter {
  private readonly recent: Sample[] = [];
  private readonly slow: Sample[] = [];
  private ticks = 0;

  constructor(private readonly counters: Counters) {
    this.tick();
  }

  get articles(): number {
    return this.rateOf(this.recent, "articles");
  }

  get articlesLately(): number {
    return this.rateOf(this.slow, "articles");
  }

  get bytes(): number {
    return this.rateOf(this.recent, "bytes");
  }

  tick(): void {
    if (this.recent.push(this.now()) > SAMPLES.recent) this.recent.shift();
    if (this.ticks++ % SAMPLES.slow === 0 && this.slow.push(this.now()) > SAMPLES.slow) this.slow.shift();
  }

  private now(): Sample {
    const { articles, bytes } = this.counters;
    return { time: performance.now(), articles: answered(this.counters) + articles.missing, bytes };
  }

  private rateOf([first]: Sample[], what: "articles" | "bytes"): number {
    const last = this.now();
    return first && last.time > first.time
      ? (1000 * (last[what] - first[what])) / (last.time - first.time)
      : 0;
  }
}
