// Standard input or a FIFO, with an article, a list or an archive in it. It has no mark: what is piped
// in again is offered again. A pipe ends when its writer has finished; a file on standard input may not.

import { stat } from "node:fs/promises";
import { addAbortSignal, type Readable } from "node:stream";
import { SecondArticle } from "../../article/several.ts";
import { ioCause } from "../../base/errors.ts";
import { type Octets, toText } from "../../base/octets.ts";
import { peek, skipping } from "../../base/peek.ts";
import { isFault } from "../../spool/fault.ts";
import { QUIET } from "../../spool/stores/unfinished.ts";
import { HEAD_BYTES, LONG_HEAD_BYTES } from "../archive/formats.ts";
import { asOneArticle, discard, holdArticle } from "../archive/held-article.ts";
import { detectEncoding, LineSplitter } from "../line-splitter.ts";
import { ListIntake, type ListSettings } from "../list/list-intake.ts";
import { awaitQuiet } from "../quiet-time.ts";
import type { Source, SourceIntake } from "../source.ts";
import { archiveFormat, type Recognition, recogniseAs, type SourceFormat, settingsFor } from "./recognise.ts";

/** The input has ended, but its writer may not have. */
class StillWritten extends Error {}

export class PipeSource implements Source {
  /** The size of `file` when its end was read. */
  private size = 0;

  constructor(
    private readonly name: Octets,
    private readonly open: () => Readable,
    private readonly directory: Octets,
    private readonly format: SourceFormat,
    private readonly settings: ListSettings,
    /** A path to the input, if it is a regular file. */
    private readonly file?: string,
  ) {}

  async scan(intake: SourceIntake): Promise<void> {
    try {
      await this.read(intake);
    } catch (error) {
      if (error instanceof StillWritten) intake.unfinished(toText(this.name));
      else intake.unreadable(toText(this.name), ioCause(error));
    }
  }

  private async read(intake: SourceIntake): Promise<void> {
    const { name, directory, format, settings } = this;
    // One line is enough, so that a slow writer's first article does not wait for its second.
    let { head, chunks } = await peek(
      this.chunks(intake.signal),
      (bytes) => bytes.length >= HEAD_BYTES || /^[^#\r\n].{2,}\r?\n|^#!.*\n/m.test(bytes.toString("latin1")),
    );
    const recognise = (): Recognition => recogniseAs(head, format, directory, settings);
    if (recognise() === "article")
      ({ head, chunks } = await peek(chunks, ({ length }) => length >= LONG_HEAD_BYTES));
    const kind = recognise();
    if (kind === "article") await this.addArticle(intake, chunks);
    else if (kind === "archive") await this.addArchive(intake, chunks);
    else if (typeof kind === "string" || !head.includes(0)) {
      // Only one line has been seen. Text is read as a list even if that line is bad, as later ones may be good.
      const list = new ListIntake(intake, settingsFor(kind, name, head, settings), toText(name), directory);
      await this.addList(intake, list, head, chunks);
    } else intake.invalid(toText(name), kind.invalid);
  }

  /** Until the input ends or `signal` aborts. */
  private async *chunks(signal: AbortSignal): AsyncGenerator<Buffer> {
    const before = this.file === undefined ? 0 : (await stat(this.file)).size;
    let length = 0;
    try {
      for await (const chunk of addAbortSignal(signal, this.open())) {
        length += (chunk as Buffer).length;
        yield chunk as Buffer;
      }
    } catch (error) {
      if (!signal.aborted) throw error;
    }
    // Less is read than the file has if the shell had read some of it already.
    this.size = Math.max(before, length);
  }

  private async awaitQuiet(intake: SourceIntake, wanted?: number): Promise<number> {
    const { file } = this;
    return file === undefined ? Infinity : awaitQuiet(intake, file, () => stat(file), this.size, wanted);
  }

  private async requireFinished(intake: SourceIntake): Promise<void> {
    const quiet = await this.awaitQuiet(intake, QUIET.unproven);
    if (quiet < QUIET.unproven && !intake.signal.aborted) throw new StillWritten();
  }

  /** Every whole line that has been read is committed, even after a stop. */
  private async addList(
    intake: SourceIntake,
    list: ListIntake,
    head: Buffer,
    chunks: AsyncIterable<Buffer>,
  ): Promise<void> {
    const encoding = detectEncoding(head);
    const splitter = new LineSplitter(encoding, 0);
    for await (const chunk of skipping(chunks, encoding.bom)) {
      const text = splitter.push(chunk);
      if (text) await list.add(text, false);
    }
    const tail = splitter.tail();
    if (tail === "" || intake.signal.aborted) return;
    await this.requireFinished(intake);
    // An id or a token shows its own end, but the start of a path may name another article.
    if (this.file === undefined && !/[>@\s]$/.test(tail))
      intake.log.warn(`the last line of ${toText(this.name)} has no line end, and may be cut short`);
    if (!intake.signal.aborted) await list.add(`${tail}\n`, false);
  }

  private async addArticle(intake: SourceIntake, chunks: AsyncIterable<Buffer>): Promise<void> {
    const article = await holdArticle(intake, this.name, this.settings.format, this.pieces(intake, chunks));
    if (isFault(article)) {
      if (!intake.signal.aborted) intake.invalid(toText(this.name), article.cause);
    } else if (intake.signal.aborted) await discard(intake, article);
    else await intake.add({ ...article, marks: [], fresh: false });
  }

  private async *pieces(intake: SourceIntake, chunks: AsyncIterable<Buffer>): AsyncGenerator<Octets> {
    yield* asOneArticle(chunks, this.settings.single ? undefined : new SecondArticle());
    await this.requireFinished(intake);
  }

  private async addArchive(intake: SourceIntake, chunks: AsyncIterable<Buffer>): Promise<void> {
    const { readArchive } = await import("../archive/read-archive.ts");
    const needsQuiet = await readArchive(intake, {
      name: this.name,
      format: archiveFormat(this.format),
      articleFormat: this.settings.format,
      fresh: false,
      from: { offset: 0 },
      open: () => chunks,
      awaitQuiet: (wanted) => this.awaitQuiet(intake, wanted),
      marks: async () => [],
    });
    if (needsQuiet !== undefined && !intake.signal.aborted) throw new StillWritten();
  }
}
