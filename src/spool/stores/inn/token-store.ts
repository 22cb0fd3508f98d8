// Articles that INN has stored, read straight from its spool and without writing to it. The reference is the
// storage token (token.ts).

import { closeSync, readFileSync, statSync } from "node:fs";
import { firstLineEndsInCrlf } from "../../../article/encoding.ts";
import { attempt, cause, isAbsent, UserError } from "../../../base/errors.ts";
import { ledgerStamp } from "../../../base/file-identity.ts";
import { type Octets, toOctets, toText } from "../../../base/octets.ts";
import { referenceAt } from "../../../base/packed-entries.ts";
import { openForReading } from "../../../os/files.ts";
import { CUT_SHORT, isSystemError, StoreError } from "../../fault.ts";
import { readFile } from "../file.ts";
import { requireSpool } from "../missing-file.ts";
import { SmallFiles } from "../small-files.ts";
import type { Store, Stored, StoreJob, StoreReader, Target } from "../store.ts";
import { Cycbuff } from "./cycbuff.ts";
import { type InnConf, logicalLines, readInnConf } from "./inn-conf.ts";
import { readFromCaf } from "./timecaf.ts";
import { endsWithTerminator, isTokenAt, METHOD, tokenHex, tokenNumber } from "./token.ts";

export const tokenStore: Store = {
  owns: isTokenAt,
  medium: "spool",
  listed: false,
  open: (job) => new TokenReader(job),
  describe: (token) => token,
  // The storage method, and for CNFS the buffer's name.
  volume: (token) => ({ source: token.slice(0, tokenNumber(token, 0, 1) === METHOD.cnfs ? 21 : 3) }),
  export: (token) => ({ location: token, fields: "", server: "INN" }),
};

/** Trouble with a file that many articles need is no one article's fault. */
function spoolTrouble(file: string, error: unknown): unknown {
  return isSystemError(error) || error instanceof UserError
    ? new StoreError("unavailable", `cannot read ${file}: ${cause(error)}`)
    : error;
}

const parsedFiles = new Map<string, { stamp: string; parsed: unknown }>();

/** A file of INN's, parsed again whenever it has changed. */
function current<T>(file: string, parse: (file: string) => T): T {
  try {
    const stamp = ledgerStamp(statSync(file));
    if (parsedFiles.get(file)?.stamp !== stamp) parsedFiles.set(file, { stamp, parsed: parse(file) });
    return parsedFiles.get(file)?.parsed as T;
  } catch (error) {
    throw spoolTrouble(file, error);
  }
}

function parseGroupMap(file: string): Map<number, Octets> {
  const lines = readFileSync(file, "latin1").matchAll(/^(\S+) (\d+)$/gm);
  return new Map(
    [...lines].map(([, directory = "", number]) => [Number(number), directory.replaceAll(".", "/")]),
  );
}

export function parseCycbuffs(file: string): { paths: Map<Octets, Octets>; updateInterval: number } {
  const lines = logicalLines(readFileSync(file, "latin1")).map((line) => line.split(":"));
  const buffers = lines.filter(([kind]) => kind === "cycbuff");
  return {
    paths: new Map(buffers.map(([, name = "", path = ""]) => [name, path])),
    // To INN, 0 stands for the default too.
    updateInterval:
      Number.parseInt(lines.findLast(([kind]) => kind === "cycbuffupdate")?.[1] ?? "", 10) || 25,
  };
}

/** A crash of INN's machine can leave such a file. An empty one is reported as that, further on. */
function requireTerminator(stored: Stored, { bytes, room }: Target): Stored {
  const { at, length } = stored;
  if (length === 0 || length > room || endsWithTerminator(bytes, at + length)) return stored;
  throw new StoreError("unreadable", CUT_SHORT);
}

/** patharticles, with a last slash; undefined if inn.conf cannot be read. */
export function articlesDirectory(innConf: string): Octets | undefined {
  return attempt(() => `${toOctets(current(innConf, readInnConf).articles)}/`);
}

/** It keeps files open for one job only, so the next job sees what INN has replaced or added. */
class TokenReader implements StoreReader {
  private readonly conf: InnConf;
  private readonly articles: Octets;
  private readonly smallFiles: SmallFiles;
  private readonly fds = new Map<Octets, number>();
  private readonly cycbuffs = new Map<string, Cycbuff>();
  private last: { key: Octets; cycbuff: Cycbuff } | undefined;
  private groups: Map<number, Octets> | undefined;

  constructor(private readonly job: StoreJob) {
    const { innConf } = job.origin;
    if (innConf === undefined)
      throw new StoreError("unavailable", "no inn.conf says where tokens are stored");
    this.conf = current(innConf, readInnConf);
    this.articles = toOctets(this.conf.articles);
    this.smallFiles = new SmallFiles(
      job,
      // If the path cannot be told, the article's own read reports why.
      (index) => attempt(() => this.pathAt(index)),
      () => false,
    );
  }

  read(index: number, target: Target): Stored {
    const { entries } = this.job;
    const token = referenceAt(entries, index);
    if (tokenNumber(token, 0, 1) !== METHOD.cnfs) return this.readFromFile(token, index, target);
    return this.cycbuff(token).read(entries, index, target);
  }

  prefetch(index: number): void {
    const { entries } = this.job;
    const token = referenceAt(entries, index);
    if (tokenNumber(token, 0, 1) === METHOD.cnfs) this.cycbuff(token).prefetch(entries, index);
  }

  pathAt(index: number): Octets | undefined {
    const token = referenceAt(this.job.entries, index);
    if (!isTokenAt(token, 0, token.length)) return undefined;
    const method = tokenNumber(token, 0, 1);
    if (method === METHOD.tradspool) return this.tradspoolPath(token);
    return method === METHOD.timehash ? this.timehashPath(token) : undefined;
  }

  close(): void {
    for (const fd of this.fds.values()) closeSync(fd);
  }

  private readFromFile(token: Octets, index: number, target: Target): Stored {
    const method = tokenNumber(token, 0, 1);
    try {
      if (method === METHOD.tradspool) return this.readTradspool(index, target);
      if (method === METHOD.timehash) return requireTerminator(this.readOwnFile(index, target), target);
      if (method === METHOD.timecaf) {
        const [type, b, c, d] = [1, 3, 4, 5].map((offset) => tokenHex(token, offset, 1));
        const number = tokenNumber(token, 6, 2) + 0x10000 * tokenNumber(token, 8, 2);
        const path = `${this.articles}/timecaf-${type}/${c}/${b}${d}.CF`;
        return readFromCaf(path, this.open(path), number, target);
      }
    } catch (error) {
      if (!isAbsent(error)) throw error;
      requireSpool(this.articles, undefined);
      throw new StoreError("missing", "its file is not in the spool");
    }
    if (method === METHOD.trash) throw new StoreError("missing", "INN stored it in the trash");
    throw new StoreError("invalid", `its storage method, ${method}, is not one of INN's`);
  }

  private readOwnFile(index: number, target: Target): Stored {
    const small = this.smallFiles.get(index, target);
    if (!small) return readFile(this.pathAt(index) as Octets, target, "inn-wire");
    return { at: small.at, length: small.length, format: "inn-wire", location: undefined };
  }

  private open(path: Octets): number {
    let fd = this.fds.get(path);
    if (fd === undefined) {
      // A list in no order may name more files than a process may have open.
      for (const [other, open] of this.fds.size < 32 ? [] : this.fds) {
        if (!other.endsWith(".CF")) continue;
        closeSync(open);
        this.fds.delete(other);
      }
      fd = openForReading(path);
      this.fds.set(path, fd);
    }
    return fd;
  }

  private timehashPath(token: Octets): Octets {
    const [type, a, b, c, d] = [1, 2, 3, 4, 5].map((offset) => tokenHex(token, offset, 1));
    return `${this.articles}/time-${type}/${b}/${c}/${tokenHex(token, 6, 2)}-${a}${d}`;
  }

  private tradspoolPath(token: Octets): Octets {
    this.groups ??= current(`${this.conf.spool}/tradspool.map`, parseGroupMap);
    const directory = this.groups.get(tokenNumber(token, 2, 4));
    // innd writes the map before it hands out a token, but a network mount may show it late.
    if (!directory)
      throw new StoreError(
        this.job.sharedQueue ? "unreadable" : "missing",
        "its group is not in tradspool.map",
      );
    // INN copies longs into the token, so the number's place depends on their size.
    const number = tokenNumber(token, 10, 4) || tokenNumber(token, 6, 4);
    return `${this.articles}/${directory}/${number}`;
  }

  private readTradspool(index: number, target: Target): Stored {
    const stored = this.readOwnFile(index, target);
    const { at, length } = stored;
    return firstLineEndsInCrlf(target.bytes, at, at + Math.min(length, target.room))
      ? requireTerminator(stored, target)
      : { ...stored, format: "inn-file" };
  }

  /** Comparing with the last one's name is much faster than looking it up. */
  private cycbuff(token: Octets): Cycbuff {
    const key = token.slice(5, 21);
    if (this.last?.key !== key) this.last = { key, cycbuff: this.cycbuffCalled(key) };
    return this.last.cycbuff;
  }

  private cycbuffCalled(key: Octets): Cycbuff {
    let cycbuff = this.cycbuffs.get(key);
    if (cycbuff) return cycbuff;
    const name = Buffer.from(key, "hex").toString("latin1").replace(/\0.*/s, "");
    const { paths, updateInterval } = current(`${this.conf.etc}/cycbuff.conf`, parseCycbuffs);
    const path = paths.get(name);
    if (path === undefined)
      throw new StoreError("unreadable", `cycbuff.conf has no buffer called ${toText(name)}`);
    try {
      cycbuff = new Cycbuff(this.open(path), path, updateInterval, this.job.workspace);
    } catch (error) {
      throw spoolTrouble(toText(path), error);
    }
    this.cycbuffs.set(key, cycbuff);
    return cycbuff;
  }
}
