/** The queue's Table in memory. A commit takes time, may fail, and is unseen until it is done. */
export class MemoryTable {
  path = "memory";
  records = new Map();

  constructor(dice) {
    this.dice = dice;
  }

  get = (key) => this.records.get(key);
  put = (key, value) => void this.records.set(key, Buffer.from(value));
  remove = (key) => void this.records.delete(key);
  count = (span) => this.keys(span).length;
  refresh() {}
  async close() {}

  keys({ start, end }, reverse) {
    const keys = [...this.records.keys()].filter((key) => key >= start && key < end).sort();
    return reverse ? keys.reverse() : keys;
  }

  /** After a crash. */
  reopen() {
    this.turn = undefined;
    this.fails = false;
  }

  write(change) {
    const commit = async () => {
      const before = this.records;
      const after = new Map(before);
      this.records = after;
      const result = change();
      this.records = before;
      await new Promise((resolve) => setTimeout(resolve, this.dice.upTo(30)));
      if (this.fails && this.dice.chance(0.05)) throw new Error("no space left on device");
      this.records = after;
      return result;
    };
    const done = Promise.resolve(this.turn).then(commit);
    this.turn = done.catch(() => {});
    return done;
  }
}
