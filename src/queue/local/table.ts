// The key-value store that the local queue is built on. lmdb-table.ts is the real one, and the simulation
// has one in memory.

import { EXIT, UserError } from "../../base/errors.ts";
import type { Octets } from "../../base/octets.ts";

/** Keys from `start` up to, but not including, `end`. */
export interface Span {
  start: Octets;
  end: Octets;
}

/** An ordered, transactional map: all that the local queue asks of LMDB. */
export interface Table {
  /** Its file. The article directory and the control sockets are beside it. */
  readonly path: string;
  /** The bytes are good until the next call. */
  get(key: Octets): Buffer | undefined;
  keys(span: Span, reverse?: boolean): Iterable<Octets>;
  count(span: Span): number;
  /** Makes what other processes have just written visible. */
  refresh(): void;
  /** Only inside `write`. */
  put(key: Octets, value: Buffer): void;
  remove(key: Octets): void;
  /** Runs `change`, whose reads see its own writes, as one transaction. Resolves when it is durable. */
  write<T>(change: () => T): Promise<T>;
  close(): Promise<void>;
}

/** Every key that starts with `prefix`. */
export function under(prefix: Octets): Span {
  const stem = prefix.replace(/\xff+$/, "");
  const last = stem.length - 1;
  return { start: prefix, end: stem.slice(0, last) + String.fromCharCode(stem.charCodeAt(last) + 1) };
}

export function firstKeys(table: Table, span: Span, limit: number): Octets[] {
  const keys: Octets[] = [];
  for (const key of table.keys(span)) {
    if (keys.push(key) >= limit) break;
  }
  return keys;
}

/** The keys of a span, `limit` at a time. Each page is read anew, so the table may be written between pages. */
export function* keyPages(table: Table, { start, end }: Span, limit: number): Generator<Octets[]> {
  for (let keys = firstKeys(table, { start, end }, limit); keys.length > 0; ) {
    yield keys;
    keys = firstKeys(table, { start: `${keys.at(-1)}\0`, end }, limit);
  }
}

export function damaged(file: string, how: string): UserError {
  return new UserError(
    EXIT.io,
    `the queue ${file} is damaged (${how}) and was left as it is. Restore it, or move it away to start afresh`,
  );
}
