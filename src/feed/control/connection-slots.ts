// Shares out the file descriptors that connections may take, so that enough are left for reading articles. When
// they are short, peers take turns: one that has no connection waits in line, and the others give theirs up.

export class ConnectionSlots {
  private used = 0;
  /** In the order of their turns. */
  private readonly line = new Set<() => void>();

  constructor(private readonly slots: number) {}

  /** Whether some peer is waiting for its first connection. */
  get wanted(): boolean {
    return this.line.size > 0;
  }

  waits(retry: () => void): boolean {
    return this.line.has(retry);
  }

  /** Whether a peer that has a connection may have another. Half of the slots are kept for first ones. */
  get spare(): boolean {
    return !this.wanted && 2 * this.used < this.slots;
  }

  /** For a peer's first connection. If it returns false, `retry` is called when the peer's turn has come. */
  takeFirst(retry: () => void): boolean {
    if (this.used >= this.slots) {
      this.line.add(retry);
      return false;
    }
    this.line.delete(retry);
    this.used++;
    return true;
  }

  takeSpare(): boolean {
    const { spare } = this;
    if (spare) this.used++;
    return spare;
  }

  release(): void {
    this.used--;
    for (const retry of this.line) {
      if (this.used >= this.slots) return;
      this.line.delete(retry);
      retry();
    }
  }

  leave(retry: () => void): void {
    this.line.delete(retry);
  }
}
