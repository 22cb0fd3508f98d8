// Which files of a spool directory have been taken in. Dates are no guide: a file that is moved
// or copied in may have any. Its marks, after the source's prefix:
//
//   f PATH    the file's stamp, and the message-id it had
//   x DIGEST  where the crosspost whose id has that digest was first found
//   a PATH    how far an archive has been read
import { digest } from "../../base/digest.ts";
import type { Octets } from "../../base/octets.ts";
import type { MarkChange, Marks } from "../../queue/queue.ts";

/** A key must stay well under LMDB's 1,978 bytes. */
const LONGEST_KEY = 1000;
const REMEMBERED = 20_000;

export interface Known {
  stamp: string;
  id: Octets;
}

export class Ledger {
  /** Where recent ids were found: the newer ones, then the older. */
  private recent: [Map<Octets, Octets>, Map<Octets, Octets>] = [new Map(), new Map()];

  constructor(
    private readonly marks: Marks,
    private readonly prefix: Octets,
  ) {}

  get size(): number {
    return this.marks.count(`${this.prefix}f`);
  }

  get(path: Octets): Known | undefined {
    const value = this.marks.get(this.key("f", path));
    return value === undefined ? undefined : parse(value);
  }

  record(path: Octets, { stamp, id }: Known): MarkChange {
    return [this.key("f", path), `${stamp} ${id}`];
  }

  archiveMark(path: Octets): Octets {
    return this.key("a", path);
  }

  /** Where an article with this id was found before. Only crossposts are remembered for good. */
  firstPlace(id: Octets, crosspost: boolean): Octets | undefined {
    const recent = this.recent[0].get(id) ?? this.recent[1].get(id);
    return recent ?? (crosspost ? this.marks.get(this.crosspostKey(id)) : undefined);
  }

  remember(id: Octets, path: Octets, crosspost: boolean): MarkChange[] {
    if (this.recent[0].size >= REMEMBERED) this.recent = [new Map(), this.recent[0]];
    this.recent[0].set(id, path);
    return crosspost ? [[this.crosspostKey(id), path]] : [];
  }

  /** The paths that it holds, a page at a time, but for the few that are too long to be keys. */
  *pages(size: number): Generator<Octets[]> {
    const files = `${this.prefix}f`;
    for (let page = this.marks.list(files, size); page.length > 0; ) {
      yield page.map(([key]) => key.slice(files.length)).filter((path) => !path.includes("\0"));
      page = this.marks.list(files, size, page.at(-1)?.[0]);
    }
  }

  forget(path: Octets): MarkChange[] {
    const keys = [this.key("f", path)];
    const id = this.get(path)?.id;
    if (!id) keys.push(this.archiveMark(path));
    else if (this.marks.get(this.crosspostKey(id)) === path) keys.push(this.crosspostKey(id));
    return keys.map((key) => [key, undefined]);
  }

  private key(kind: "f" | "a", path: Octets): Octets {
    return this.prefix + kind + (path.length <= LONGEST_KEY ? path : `\0${digest(path)}`);
  }

  private crosspostKey(id: Octets): Octets {
    return `${this.prefix}x${digest(id)}`;
  }
}

function parse(value: Octets): Known {
  const space = value.indexOf(" ");
  return { stamp: value.slice(0, space), id: value.slice(space + 1) };
}
