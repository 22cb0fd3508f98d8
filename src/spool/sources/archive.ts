// Takes the articles out of an rnews batch or an mbox. Compressed data cannot be read from the
// middle, and batches are deleted once taken, so the articles themselves go into the queue.

import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed.ts";
import { MIB } from "../../base/units.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { MboxParser } from "../archive/mbox.ts";
import type { ArchiveEntry, ArchiveParser } from "../archive/parser.ts";
import { RnewsParser } from "../archive/rnews.ts";
import { CompressionError, skipping, unwrap } from "../archive/unwrap.ts";
import { inspectText } from "../reader/inspect.ts";
import { type Inspection, isFault } from "../reader/jobs.ts";
import { inlineReference } from "../reference.ts";
import { detectEncoding } from "./lines.ts";
import { archiveFormatOf, HEAD_BYTES } from "./recognise.ts";
import type { Intake } from "./source.ts";

const PAGE_BYTES = 2 * MIB;
/** Compressed data that expands this far without an article in it is not news. */
const MOST_BARREN_BYTES = 4 * MAX_ARTICLE_BYTES;

export interface ArchiveInput {
  name: Octets;
  format?: "rnews" | "mbox";
  fresh: boolean;
  /** Where to go on from. */
  offset: number;
  /** The bytes from a position on. A pipe is asked once, for 0. */
  open(position: number): AsyncIterable<Buffer>;
  marks(offset: number, compressed: boolean, more: boolean): Promise<MarkChange[]>;
}

export async function readArchive(intake: Intake, input: ArchiveInput): Promise<void> {
  const name = toText(input.name);
  try {
    const { head, chunks, compressed } = await unwrap(input.open(0), HEAD_BYTES);
    const format = input.format ?? archiveFormatOf(head);
    if (!format) {
      if (head.length > 0 && !intake.signal.aborted)
        intake.invalid(name, "it holds neither an rnews batch nor an mbox");
      return;
    }
    const { bom } = detectEncoding(head);
    const offset = Math.max(input.offset, bom);
    const parser = format === "rnews" ? new RnewsParser(offset) : new MboxParser(offset);
    const rest = compressed || offset === bom ? skipping(chunks, offset) : input.open(offset);
    await new Unpacking(intake, input, parser, compressed).run(rest);
  } catch (error) {
    if (!(error instanceof CompressionError)) throw error;
    if (!intake.signal.aborted) intake.invalid(name, error.message);
  }
}

class Unpacking {
  private entries: ArchiveEntry[] = [];

  constructor(
    private readonly intake: Intake,
    private readonly input: ArchiveInput,
    private readonly parser: ArchiveParser,
    private readonly compressed: boolean,
  ) {}

  async run(chunks: AsyncIterable<Buffer>): Promise<void> {
    const { intake, parser } = this;
    let position = parser.offset;
    let committed = position;
    let broken: CompressionError | undefined;
    try {
      for await (const chunk of chunks) {
        if (intake.signal.aborted) break;
        for (const entry of parser.push(chunk.toString("latin1"))) this.entries.push(entry);
        position += chunk.length;
        if (this.compressed && position - parser.offset > MOST_BARREN_BYTES) {
          throw new CompressionError(`it expands to more than ${MOST_BARREN_BYTES} bytes without an article`);
        }
        if (parser.offset - committed < PAGE_BYTES) continue;
        committed = parser.offset;
        await this.commit(true);
      }
    } catch (error) {
      if (!(error instanceof CompressionError)) throw error;
      broken = error;
    }
    if (intake.signal.aborted) return;
    const last = parser.end(!broken);
    if (broken && !last.some((entry) => "damage" in entry))
      last.push({ offset: position, damage: broken.message });
    else if (broken) for (const entry of last) if ("damage" in entry) entry.damage += `; ${broken.message}`;
    this.entries.push(...last);
    await this.commit(false);
  }

  private async commit(more: boolean): Promise<void> {
    const { intake, input, compressed } = this;
    const marks = await input.marks(this.parser.offset, compressed, more);
    const inspections: Inspection[] = [];
    const origin = { root: input.name, format: "text" } as const;
    const ids: Octets[] = [];
    const references: Octets[] = [];
    const report = (offset: number, cause: string): void =>
      intake.invalid(
        `${toText(input.name)} at offset ${offset}${compressed ? " (uncompressed)" : ""}`,
        cause,
      );
    for (const entry of this.entries.splice(0)) {
      if ("damage" in entry) {
        report(entry.offset, entry.damage);
        continue;
      }
      const facts = inspectText(entry.article, intake.wantsFields());
      if (isFault(facts)) report(entry.offset, facts.cause);
      else {
        ids.push(facts.id);
        references.push(inlineReference(entry.article));
        inspections.push(facts);
      }
    }
    await intake.add({ origin, entries: pack(ids, references), inspections, marks, fresh: input.fresh });
    await intake.room();
  }
}
