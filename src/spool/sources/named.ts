// A source as the command line names it: a directory, a file of any kind, or a pipe.

import { createReadStream, type Stats, statSync } from "node:fs";
import { open } from "node:fs/promises";
import { basename, dirname, resolve } from "node:path";
import { addAbortSignal, type Readable } from "node:stream";
import { MAX_ARTICLE_BYTES } from "../../article/headers.ts";
import { cause, EXIT, errorCode, isAbsent, UserError } from "../../base/errors.ts";
import { type Octets, toOctets, toPath, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed.ts";
import { inspectText } from "../reader/inspect.ts";
import { isFault } from "../reader/jobs.ts";
import { inlineReference, spoolOrigin } from "../reference.ts";
import { readAt } from "./file-cursor.ts";
import { ListFile } from "./list-file.ts";
import { ListReader, type ListSettings } from "./list-reader.ts";
import { peek } from "./peek.ts";
import { HEAD_BYTES, type Recognition, recognise, type SourceFormat } from "./recognise.ts";
import { type Intake, markPrefix, type Source } from "./source.ts";

/** Throws at once if there is no such source, so that nothing has been started. */
export function namedSource(name: string, format: SourceFormat, settings: ListSettings): Source {
  const here = toOctets(process.cwd());
  if (name === "-") return new PipeSource("stdin", () => process.stdin, here, format, settings);
  const stats = requireSource(name);
  const path = toOctets(resolve(name));
  if (stats.isFile()) return new FileSource(path, format, settings);
  if (stats.isFIFO() || stats.isSocket())
    return new PipeSource(path, () => createReadStream(name), here, format, settings);
  if (!stats.isDirectory())
    throw new UserError(EXIT.noSource, `${name} is a device, not a file or a directory`);
  return {
    async scan(intake) {
      const { DirectorySource } = await import("./directory.ts");
      await new DirectorySource(path, settings).scan(intake);
    },
  };
}

export function requireSource(path: string): Stats {
  try {
    return statSync(path);
  } catch (error) {
    if (isAbsent(error)) throw new UserError(EXIT.noSource, `no such source: ${path}`);
    throw new UserError(EXIT.io, `cannot read ${path}: ${cause(error)}`);
  }
}

/** The chunks of a stream, until it ends or `signal` aborts. */
async function* chunksUntil(stream: Readable, signal: AbortSignal): AsyncGenerator<Buffer> {
  try {
    yield* addAbortSignal(signal, stream);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

function kindOf(head: Buffer, format: SourceFormat, directory: Octets, settings: ListSettings): Recognition {
  if (format !== "auto") return format === "article" || format === "list" ? format : "archive";
  return recognise(head, [settings.spoolRoot ?? directory, settings.innArticles ?? directory]);
}

function archiveFormat(format: SourceFormat): "rnews" | "mbox" | undefined {
  return format === "rnews" || format === "mbox" ? format : undefined;
}

async function reporting(intake: Intake, name: Octets, work: () => Promise<void>): Promise<void> {
  try {
    await work();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    intake.unreadable(toText(name), cause(error));
  }
}

class FileSource implements Source {
  constructor(
    private readonly path: Octets,
    private readonly format: SourceFormat,
    private readonly settings: ListSettings,
  ) {}

  scan(intake: Intake): Promise<void> {
    const { path, format, settings } = this;
    return reporting(intake, path, async () => {
      const file = await open(toPath(path));
      const [head, stats] = await Promise.all([readAt(file, 0, HEAD_BYTES), file.stat()]).finally(() =>
        file.close(),
      );
      const kind = kindOf(head, format, dirname(path), settings);
      const mark = markPrefix(settings, `file ${path}`);
      if (kind === "list") await new ListFile(path, settings).scan(intake);
      else if (kind === "archive") {
        const { readArchiveFile } = await import("./archive-file.ts");
        await readArchiveFile(intake, path, mark, { fresh: false, format: archiveFormat(format) });
      } else if (kind === "article") {
        const stamp = `${stats.size}:${stats.ino}:${stats.ctimeMs}`;
        if (intake.marks.get(mark) === stamp) return;
        const origin = spoolOrigin(dirname(path), settings.format);
        await intake.add({
          origin,
          entries: pack([""], [`./${basename(path)}`]),
          marks: [[mark, stamp]],
          fresh: false,
        });
      } else intake.invalid(toText(path), kind.invalid);
    });
  }
}

/** It has no mark: what is piped in again is offered again. */
class PipeSource implements Source {
  constructor(
    private readonly name: Octets,
    private readonly open: () => Readable,
    private readonly directory: Octets,
    private readonly format: SourceFormat,
    private readonly settings: ListSettings,
  ) {}

  scan(intake: Intake): Promise<void> {
    const { name, directory, format, settings } = this;
    return reporting(intake, name, async () => {
      // One line is enough, so that a slow writer's first article does not wait for its second.
      const { head, chunks } = await peek(
        chunksUntil(this.open(), intake.signal),
        (bytes) =>
          bytes.length >= HEAD_BYTES || /^[^#\r\n].{2,}\r?\n|^#!.*\n/m.test(bytes.toString("latin1")),
      );
      const kind = kindOf(head, format, directory, settings);
      if (kind === "article") await this.addArticle(intake, chunks);
      else if (kind === "archive") {
        const { readArchive } = await import("./archive.ts");
        const marks = async (): Promise<[]> => [];
        await readArchive(intake, {
          name,
          format: archiveFormat(format),
          fresh: false,
          offset: 0,
          open: () => chunks,
          marks,
        });
      } else if (kind === "list" || !head.includes(0)) {
        // One line is too little to condemn the rest by.
        await new ListReader(intake, settings, toText(name), directory).addStream(chunks, false);
      } else intake.invalid(toText(name), kind.invalid);
    });
  }

  private async addArticle(intake: Intake, chunks: AsyncIterable<Buffer>): Promise<void> {
    let article: Octets = "";
    for await (const chunk of chunks) {
      article += chunk.toString("latin1");
      if (article.length > MAX_ARTICLE_BYTES) break;
    }
    if (intake.signal.aborted) return;
    const facts = inspectText(article, intake.wantsFields());
    if (isFault(facts)) return intake.invalid(toText(this.name), facts.cause);
    await intake.add({
      origin: { root: this.name, format: this.settings.format },
      entries: pack([facts.id], [inlineReference(article)]),
      inspections: [facts],
      marks: [],
      fresh: false,
    });
  }
}
