// Lines that innd gave a channel and that are not in the queue yet: in a journal, or in a file that innd
// or an earlier release spilled to. `status` and `queue` treat them as pending entries, with or without a queue.

import { closeSync, existsSync, fstatSync, writeSync } from "node:fs";
import { dirname } from "node:path";
import { type Octets, toOctets, toPath } from "../../base/octets.ts";
import { idAt, type PackedEntries, referenceAt } from "../../base/packed-entries.ts";
import type { Config } from "../../config/config.ts";
import { type Account, emptyAccount } from "../../queue/account.ts";
import type { Entry } from "../../queue/bundle.ts";
import type { Marks } from "../../queue/queue.ts";
import { LineSplitter } from "../../sources/line-splitter.ts";
import { ListParser, peerNameOf } from "../../sources/list/list-parser.ts";
import { originText } from "../../spool/reference.ts";
import { isToken } from "../../spool/stores/inn/token.ts";
import { innSites } from "./journal-directories.ts";
import { committedPart, openIfThere, readChunk, segmentFinder, TAKEN } from "./journal-segment.ts";
import { matchPeers, matchWords } from "./site-names.ts";
import { unsentFiles } from "./spill.ts";

/** Some whole lines of one file. */
interface Chunk {
  text: Octets;
  fd: number;
  offset: number;
  /** Where relative paths may start. */
  roots: Octets[];
  /** No line is newer. Lines carry no time of their own. */
  time: number;
}

const NAMELESS = /^\S+( <[^>]*>)?\s*$/;

export class SavedLines {
  private readonly peers: string[];

  constructor(
    private readonly config: Config,
    private readonly marks: Marks | undefined,
    /** How much of a spill file that a channel has renamed is in the queue. */
    private readonly takenFrom: (file: string) => number,
  ) {
    this.peers = config.peers.map(({ name }) => name);
  }

  /** `accounts`, with these lines counted as pending. */
  addedTo(accounts: ReadonlyMap<string, Account>): Map<string, Account> {
    const sums = new Map([...accounts].map(([peer, account]) => [peer, { ...account }]));
    for (const chunk of this.chunks()) {
      for (const peer of this.parse(chunk).peers.flat()) {
        const sum = sums.get(peer) ?? emptyAccount();
        sum.entries++;
        sum.pending++;
        sum.oldest = Math.min(sum.oldest ?? Infinity, chunk.time);
        sums.set(peer, sum);
      }
    }
    return sums;
  }

  /** The entries of these peers, or those with these `ids`. Each file is read once. */
  *entries(wanted: readonly string[], ids?: ReadonlySet<Octets>): Generator<[peer: string, Entry[]]> {
    const origin = originText({ root: "/", format: "auto" });
    for (const chunk of this.chunks()) {
      const { roots, time } = chunk;
      const { entries, peers } = this.parse(chunk);
      const found = new Map(wanted.map((peer): [string, Entry[]] => [peer, []]));
      for (const [index, names] of peers.entries()) {
        const id = idAt(entries, index);
        if (ids?.has(id) === false || !names.some((name) => found.has(name))) continue;
        const reference = absolute(referenceAt(entries, index), roots);
        const entry: Entry = { id, reference, origin, time, state: "pending", attempts: 0, reason: "" };
        for (const name of new Set(names)) found.get(name)?.push(entry);
      }
      yield* [...found].filter(([, some]) => some.length > 0);
    }
  }

  /**
   * Takes these peers off the lines (or those with these `ids`), and returns how many each was on. Names are overwritten with spaces,
   * so that neither a writer that is appending nor a reader's place is disturbed. A line that names
   * nobody is for every peer, and goes only if all are purged.
   */
  purge(peers: readonly string[], ids?: ReadonlySet<Octets>): Map<string, number> {
    const counts = new Map<string, number>();
    const drop = (peer: string): unknown => counts.set(peer, (counts.get(peer) ?? 0) + 1);
    const everyPeer = this.peers.every((peer) => peers.includes(peer));
    const purged = (line: Octets): Octets => {
      if (/^[#!]|^\s*$/.test(line) || ids?.has(/\s(<[^>]*>)/.exec(line)?.[1] ?? "") === false) return line;
      if (NAMELESS.test(line)) {
        if (everyPeer) this.peers.forEach(drop);
        return everyPeer ? `#${line.slice(1)}` : line;
      }
      const fields = line.slice(line.search(/>\s|$/) + 1);
      const words: Octets[] = fields.match(/[^ \t\r]+/g) ?? [];
      const names = matchWords(words.map(peerNameOf), this.peers);
      const kept = names.flatMap((name) => {
        const own = words.splice(0, name.split(" ").length);
        return peers.includes(name) ? [] : own;
      });
      const dropped = new Set(names.filter((name) => peers.includes(name)));
      if (dropped.size === 0) return line;
      dropped.forEach(drop);
      if (kept.length === 0) return `#${line.slice(1)}`;
      return `${line.slice(0, -fields.length)} ${kept.join(" ")}`.padEnd(line.length);
    };
    for (const { text, fd, offset } of this.chunks("r+")) {
      const changed = text.split("\n").map(purged).join("\n");
      if (changed !== text) writeSync(fd, changed, offset, "latin1");
    }
    return counts;
  }

  private parse({ text, roots }: Chunk): { entries: PackedEntries; peers: (readonly string[])[] } {
    const { entries, peers } = new ListParser(roots, true).parse(text);
    return { entries, peers: (matchPeers(peers, this.peers) ?? []).map((names) => names ?? this.peers) };
  }

  /** A channel may rename a file at any moment, so each is looked for under its later name too. */
  private *chunks(flags: string = "r"): Generator<Chunk> {
    const { config, marks } = this;
    const [inn] = innSites(config.inn.conf);
    const roots = (directory: string): Octets[] => [directory, ...(inn ? [inn.articles] : [])].map(toOctets);
    for (const file of unsentFiles(inn, config)) {
      const renamed = `${file}.newspump`;
      yield* chunksOf(openIfThere(file, flags), 0, roots(dirname(file)));
      yield* chunksOf(openIfThere(renamed, flags), this.takenFrom(renamed), roots(dirname(file)));
    }
    for (const { path, header } of segmentFinder(config)()) {
      const [offset] = committedPart(path, marks);
      const fd = openIfThere(path, flags) ?? openIfThere(path + TAKEN, flags);
      yield* chunksOf(fd, offset, roots(header?.directory ?? "/"));
    }
  }
}

function* chunksOf(fd: number | undefined, start: number, roots: Octets[]): Generator<Chunk> {
  if (fd === undefined) return;
  try {
    const { size, mtimeMs } = fstatSync(fd);
    const splitter = new LineSplitter({ name: "bytes", bom: 0 }, start);
    for (let at = start; at < size; ) {
      const bytes = readChunk(fd, at);
      if (bytes.length === 0) return;
      at += bytes.length;
      const text = splitter.push(bytes);
      if (text) yield { text, fd, offset: splitter.offset - text.length, roots, time: Math.floor(mtimeMs) };
    }
  } finally {
    closeSync(fd);
  }
}

function absolute(reference: Octets, roots: Octets[]): Octets {
  if (isToken(reference) || reference.startsWith("/")) return reference;
  const paths = roots.map((root) => `${root}/${reference}`);
  return paths.find((path) => existsSync(toPath(path))) ?? (paths.at(-1) as Octets);
}
