// Queues an article that has no file of its own, from pieces. A large one is written to a file in the
// queue's directory, and is durable there before its entry is committed. Any other goes into its entry.

import { type FileHandle, open, rm } from "node:fs/promises";
import { dirname, join } from "node:path";
import type { ArticleFormat } from "../../article/encoding.ts";
import { InvalidArticle, MAX_ARTICLE_BYTES, MAX_HEADER_BYTES } from "../../article/headers.ts";
import { type RepairKind, repair } from "../../article/repair.ts";
import type { SecondArticle } from "../../article/several.ts";
import { ioCause } from "../../base/errors.ts";
import { giveAway, makeDirectory } from "../../base/file-owner.ts";
import { type Octets, toOctets } from "../../base/octets.ts";
import { pack } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { type Fault, faultOf, isFault } from "../../spool/fault.ts";
import { spoolOrigin } from "../../spool/reference.ts";
import { foundReference } from "../../spool/stores/files/found-store.ts";
import { inlineReference } from "../../spool/stores/inline-store.ts";
import { inspectText } from "../../spool/threads/inspect.ts";
import type { Inspection } from "../../spool/threads/jobs.ts";
import type { Page, SourceIntake } from "../source.ts";

/** This much of an article holds its headers, or shows that they are too long. */
export const LARGE_ARTICLE = MAX_HEADER_BYTES + KIB;
const TOO_LARGE: Fault = { kind: "invalid", cause: `it is larger than ${MAX_ARTICLE_BYTES} bytes` };

type HeldArticle = Omit<Page, "marks" | "fresh">;
type NewFile = { file: FileHandle; directory: string; name: string };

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
  let copy: NewFile | undefined;
  let kept = false;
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
      copy ??= await writing(articleDirectory, () => createFile(articleDirectory));
      const { file } = copy;
      await writing(articleDirectory, () => file.appendFile(text, "latin1"));
      text = "";
    }
    info ??= inspectHead(true);
    if (isFault(info)) return info;
    const inspections = [{ ...info, size, repairs: kinds }];
    if (!copy)
      return {
        origin: { root: name, format },
        entries: pack([info.id], [inlineReference(text)]),
        inspections,
      };
    const { file, directory } = copy;
    await writing(directory, () => makeDurable(file, directory));
    kept = true;
    return {
      origin: { ...spoolOrigin(toOctets(directory), format), copiedFrom: name },
      entries: pack([info.id], [foundReference(copy.name, size)]),
      inspections,
      files: [{ name: copy.name, size }],
    };
  } catch (error) {
    if (error instanceof InvalidArticle) return faultOf(error);
    throw error;
  } finally {
    await copy?.file.close();
    if (copy && !kept) await rm(join(copy.directory, copy.name), { force: true });
  }
}

/** Throws an InvalidArticle at the end if `second` has found one. */
export async function* asOneArticle(
  chunks: AsyncIterable<Buffer>,
  second: SecondArticle | undefined,
): AsyncGenerator<Octets> {
  for await (const chunk of chunks) {
    const piece = chunk.toString("latin1");
    second?.push(piece);
    yield piece;
  }
  second?.requireNone();
}

export async function discard(
  { articleDirectory = "" }: SourceIntake,
  { files = [] }: HeldArticle,
): Promise<void> {
  for (const { name } of files) await rm(join(articleDirectory, name), { force: true });
}

/** Its directory may be new too, so the names of both are synced. */
async function makeDurable(file: FileHandle, directory: string): Promise<void> {
  await file.sync();
  for (const path of [directory, dirname(directory)]) {
    const handle = await open(path);
    await handle.sync().finally(() => handle.close());
  }
}

/** The system frees it when it is closed, however the process ends. */
export async function createNameless(directory: string): Promise<FileHandle> {
  const { file, name } = await createFile(directory);
  await rm(join(directory, name));
  return file;
}

async function createFile(directory: string): Promise<NewFile> {
  makeDirectory(directory);
  const name = crypto.randomUUID();
  const file = await open(join(directory, name), "wx+");
  giveAway(join(directory, name));
  return { file, directory, name };
}

/** If `work` fails, throws an I/O error that blames `directory`, and not the source that is being read. */
export async function writing<T>(
  directory: string,
  work: () => Promise<T>,
  what: string = "a large article of it",
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    const message = `${what} cannot be written to ${directory}: ${ioCause(error)}`;
    throw Object.assign(new Error(message), { code: "CANNOT_WRITE" });
  }
}
