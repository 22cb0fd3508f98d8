// Queues an article that has no file of its own, from pieces. A large one is written to a file in the
// queue's directory, and is durable there before its entry is committed. Any other goes into its entry.

import { type FileHandle, open, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ArticleFormat } from "../../article/encoding.ts";
import { MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../article/headers.ts";
import type { RepairKind } from "../../article/repair.ts";
import { repair } from "../../article/repair.ts";
import { cause, errorCode } from "../../base/errors.ts";
import { giveAway, makeDirectory } from "../../base/file-owner.ts";
import { type Octets, toOctets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import type { Fault } from "../../spool/fault.ts";
import { isFault } from "../../spool/fault.ts";
import { spoolOrigin } from "../../spool/reference.ts";
import { foundReference } from "../../spool/stores/files/found-store.ts";
import { inlineReference } from "../../spool/stores/inline-store.ts";
import { inspectText } from "../../spool/threads/inspect.ts";
import type { Inspection } from "../../spool/threads/jobs.ts";
import type { Page, SourceIntake } from "../source.ts";

/** This much of an article holds its headers, or shows that they are too long. */
export const LARGE_ARTICLE = MAX_HEADER_BYTES + KIB;
/** How much of a large article is written to its file at a time. */
const WRITE_BYTES = 256 * KIB;
const TOO_LARGE: Fault = { kind: "invalid", cause: `it is larger than ${MAX_ARTICLE_BYTES} bytes` };

export type HeldArticle = Omit<Page, "marks" | "fresh">;

/** `name` is that of the archive or pipe. The result must be added to the intake, or discarded. */
export async function holdArticle(
  intake: SourceIntake,
  name: Octets,
  format: ArticleFormat,
  pieces: Iterable<Octets> | AsyncIterable<Octets>,
): Promise<HeldArticle | Fault> {
  const { articleDirectory } = intake;
  let text: Octets = "";
  let info: Inspection | undefined;
  let kinds: RepairKind[] | undefined;
  let size = 0;
  let file: ArticleFile | undefined;
  const inspectHead = (whole: boolean): Inspection => {
    const repaired = intake.repair ? repair(text, whole) : undefined;
    size += (repaired?.text ?? text).length - text.length;
    [text, kinds] = [repaired?.text ?? text, repaired?.kinds];
    return inspectText(text, intake.wantsFields());
  };
  try {
    for await (const piece of pieces) {
      size += piece.length;
      text += piece;
      if (size > MAX_ARTICLE_BYTES) return TOO_LARGE;
      if (!info && size <= LARGE_ARTICLE) continue;
      info ??= inspectHead(false);
      if (isFault(info)) return info;
      if (articleDirectory === undefined) continue;
      file ??= await ArticleFile.create(articleDirectory);
      await file.write(text);
      text = "";
    }
    info ??= inspectHead(true);
    if (isFault(info)) return info;
    const inspections = [{ ...info, size, repairs: kinds }];
    if (!file)
      return {
        origin: { root: name, format },
        entries: pack([info.id], [inlineReference(text)]),
        inspections,
      };
    await file.keep();
    return {
      origin: { ...spoolOrigin(toOctets(file.directory), format), copiedFrom: name },
      entries: pack([info.id], [foundReference(file.name, size)]),
      inspections,
      files: [{ name: file.name, size }],
    };
  } finally {
    await file?.close();
  }
}

export async function discard(
  { articleDirectory = "" }: SourceIntake,
  { files = [] }: HeldArticle,
): Promise<void> {
  for (const { name } of files) await rm(join(articleDirectory, name), { force: true });
}

class ArticleFile {
  private readonly buffer = Buffer.allocUnsafe(WRITE_BYTES);
  private size = 0;
  private kept = false;

  private constructor(
    readonly directory: string,
    readonly name: string,
    private readonly file: FileHandle,
  ) {}

  static async create(directory: string): Promise<ArticleFile> {
    const { name, file } = await writing(directory, () => createFile(directory));
    return new ArticleFile(directory, name, file);
  }

  write(text: Octets): Promise<void> {
    return writing(this.directory, async () => {
      for (let at = 0; at < text.length; at += WRITE_BYTES) {
        const length = this.buffer.write(text.slice(at, at + WRITE_BYTES), "latin1");
        await writeAt(this.file, this.buffer.subarray(0, length), this.size);
        this.size += length;
      }
    });
  }

  /** Makes it durable, with its name and that of its directory. */
  keep(): Promise<void> {
    return writing(this.directory, async () => {
      await this.file.sync();
      for (const path of [this.directory, dirname(this.directory)]) {
        const directory = await open(path);
        await directory.sync().finally(() => directory.close());
      }
      this.kept = true;
    });
  }

  async close(): Promise<void> {
    await this.file.close();
    if (!this.kept) await rm(join(this.directory, this.name), { force: true });
  }
}

/** The system frees it when it is closed, however the process ends. */
export async function createNameless(directory: string): Promise<FileHandle> {
  const { file, path } = await createFile(directory);
  await rm(path);
  return file;
}

async function createFile(directory: string): Promise<{ file: FileHandle; name: string; path: string }> {
  makeDirectory(directory);
  const name = crypto.randomUUID();
  const path = join(directory, name);
  const file = await open(path, "wx+");
  giveAway(path);
  return { file, name, path };
}

export async function writeAt(file: FileHandle, bytes: Buffer, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; )
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
}

/** The queue's directory failed, and not the source. */
class WriteError extends Error {}

export async function writing<T>(
  directory: string,
  work: () => Promise<T>,
  what: string = "a large article of it",
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    throw new WriteError(`${what} cannot be written to ${directory}: ${cause(error)}`);
  }
}

/** For people: why a source could not be taken in. An error that is not one of I/O is thrown again. */
export function ioCause(error: unknown): string {
  if (error instanceof WriteError) return error.message;
  if (errorCode(error) === undefined) throw error;
  return cause(error);
}
