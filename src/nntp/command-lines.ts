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
    return this.writeId(
      target,
      at,
      this.ids.view,
      this.ids.locateId(entries, index),
      idLengthAt(entries, index),
    );
  }

  /** The same, for an id that is at `start` in `source`. */
  writeId(target: DataView, at: number, source: DataView, start: number, length: number): number {
    const { overhead } = this;
    copyBytes(this.opening, 0, target, at, overhead - 2);
    copyBytes(source, start, target, at + overhead - 2, length);
    target.setUint16(at + overhead - 2 + length, CRLF);
    return at + overhead + length;
  }
}
