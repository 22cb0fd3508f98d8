import { EntryBytes } from "../base/entry-bytes.ts";
import { idLengthAt, type PackedEntries } from "../base/packed-entries.ts";
import { copyBytes, viewOfText } from "../base/short-bytes.ts";

const CRLF = 0x0d0a;

/** Writes lines of the form `KEYWORD <message-id>` as bytes, with no string for any of them. */
export class CommandLines {
  /** How much longer a line is than its id. */
  readonly overhead: number;
  private readonly opening: DataView;
  private readonly ids = new EntryBytes();

  constructor(keyword: string) {
    this.opening = viewOfText(`${keyword} `);
    this.overhead = keyword.length + 3;
  }

  /** Returns where the line ends. */
  write(target: DataView, at: number, entries: PackedEntries, index: number): number {
    const { ids, overhead } = this;
    const length = idLengthAt(entries, index);
    copyBytes(this.opening, 0, target, at, overhead - 2);
    copyBytes(ids.view, ids.locateId(entries, index), target, at + overhead - 2, length);
    target.setUint16(at + overhead - 2 + length, CRLF);
    return at + overhead + length;
  }
}
