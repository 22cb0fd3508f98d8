import type { Octets } from "../base/octets.ts";

/** A capability list (RFC 3977, 5.2). Labels and arguments match in any case. */
export class Capabilities {
  private readonly byLabel = new Map<string, string[]>();

  constructor(readonly lines: readonly Octets[]) {
    for (const line of lines) {
      const [label, ...args] = line
        .trim()
        .toUpperCase()
        .split(/[ \t]+/);
      if (label) this.byLabel.set(label, [...(this.byLabel.get(label) ?? []), ...args]);
    }
  }

  /** Whether the label is listed with no argument. */
  hasBare(label: string): boolean {
    return this.byLabel.get(label)?.length === 0;
  }

  has(label: string, argument?: string): boolean {
    const args = this.byLabel.get(label);
    return args !== undefined && (argument === undefined || args.includes(argument));
  }
}
