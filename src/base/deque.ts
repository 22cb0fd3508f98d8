const FIRST_SIZE = 16;

/** A first-in, first-out list in a ring, which allocates only to grow. */
export class Deque<T> {
  length = 0;
  /** Its size is a power of two. */
  private ring = new Array<T | undefined>(FIRST_SIZE).fill(undefined);
  private head = 0;

  /** The item `index` places from the front. */
  at(index: number): T | undefined {
    return index < this.length ? this.ring[this.slot(index)] : undefined;
  }

  push(item: T): void {
    if (this.length === this.ring.length) this.grow();
    this.ring[this.slot(this.length++)] = item;
  }

  shift(): T | undefined {
    if (this.length === 0) return undefined;
    const item = this.ring[this.head];
    this.ring[this.head] = undefined;
    this.head = this.slot(1);
    this.length--;
    return item;
  }

  /** Takes out the first item that matches. The cost is its distance from the front. */
  remove(matches: (item: T) => boolean): T | undefined {
    for (let index = 0; index < this.length; index++) {
      const item = this.at(index) as T;
      if (!matches(item)) continue;
      for (let gap = index; gap > 0; gap--) this.ring[this.slot(gap)] = this.at(gap - 1);
      this.shift();
      return item;
    }
    return undefined;
  }

  /** Empties the list and returns what it held, in order. */
  drain(): T[] {
    const items: T[] = [];
    while (this.length > 0) items.push(this.shift() as T);
    return items;
  }

  private slot(index: number): number {
    return (this.head + index) & (this.ring.length - 1);
  }

  private grow(): void {
    const { ring, head } = this;
    this.ring = ring.slice(head).concat(ring.slice(0, head), new Array(ring.length).fill(undefined));
    this.head = 0;
  }
}
