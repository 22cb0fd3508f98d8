// The `inspect` job. It reads an article's headers, for its message-id, its size and the fields that
// routing uses.

import { BODY_LOOKED_AT, contentOf } from "../../article/content.ts";
import {
  bomLength,
  headerSection,
  headersTooLong,
  InvalidArticle,
  MAX_ARTICLE_BYTES,
  MAX_HEADER_BYTES,
  messageIdOf,
  readMessageId,
  requireArticleStart,
} from "../../article/headers.ts";
import { REPAIRABLE, repair } from "../../article/repair.ts";
import { SEVERAL } from "../../article/several.ts";
import type { WireEncoder } from "../../article/wire.ts";
import type { Octets } from "../../base/octets.ts";
import { unpack } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { faultOf } from "../fault.ts";
import type { ArticleReader } from "./article-reader.ts";
import { requireOfferedId, requireSize } from "./gate.ts";
import { type ArticleInfo, type Fields, type Inspection, type InspectJob, readsBody } from "./jobs.ts";
import type { Workspace } from "./workspace.ts";

/** This holds nearly any header section. A longer one takes a second read. */
const FIRST_READ = 8 * KIB;

/** `start` gives the article from its `headers` on. */
function infoOf(
  info: ArticleInfo,
  headers: Octets,
  fields: Fields,
  start: () => Octets,
  mayBeEncoded: boolean,
): ArticleInfo {
  if (fields) info.headers = headers;
  if (readsBody(fields)) info.content = contentOf(headers, start, mayBeEncoded);
  if (fields === "size") info.growth = countedSize(start()) / start().length;
  return info;
}

/** For an article whose first bytes are `start`..`end` of the workspace. Most bodies never become a string. */
export function infoAt(
  { bytes, kernel }: WireEncoder,
  start: number,
  end: number,
  headers: Octets,
  fields: Fields,
  info: ArticleInfo,
): ArticleInfo {
  const body = start + headers.length;
  const mayBeEncoded =
    readsBody(fields) && kernel.mayBeEncoded(body, Math.min(end, body + 2 + BODY_LOOKED_AT)) !== 0;
  return infoOf(info, headers, fields, () => bytes.toString("latin1", start, end), mayBeEncoded);
}

/** RFC 3977, 8.1.1: two bytes for each line end, and neither doubled dots nor the terminator. */
function countedSize(text: Octets): number {
  const count = (part: string): number => text.split(part).length - 1;
  if (text[text.indexOf("\n") - 1] !== "\r") return text.length + count("\n");
  return text.length - count("\r\n..") - (text.endsWith("\r\n.\r\n") ? ".\r\n".length : 0);
}

/** `queued` is the id that the article must have, if that is known. */
export function inspectStored(
  reader: ArticleReader,
  index: number,
  { encoder, scratch }: Workspace,
  fields: Fields,
  queued: Octets = "",
): ArticleInfo {
  const { bytes, kernel } = encoder;
  const body = readsBody(fields) ? BODY_LOOKED_AT : 0;
  for (const room of [FIRST_READ + body, MAX_HEADER_BYTES]) {
    const {
      at,
      length: size,
      repairs,
      storedLength = size,
    } = reader.read(index, { bytes, at: scratch, room });
    const end = at + Math.min(size, room);
    const start = at + bomLength(bytes, at, end);
    // A list has the id as it was before its repair.
    const id = repairs?.includes("message_id") ? "" : queued;
    try {
      requireArticleStart(bytes, start, end);
      requireSize(size);
      const headersEnd = kernel.headersEnd(start, end) || (size <= room ? end : 0);
      const lacksBody = size > room && room < MAX_HEADER_BYTES && headersEnd - start + body > room;
      if (headersEnd === 0 || lacksBody) continue;
      const headers = bytes.toString("latin1", start, headersEnd);
      if (id && readMessageId(headers) !== id) requireOfferedId(bytes, start, end, id, reader.storeAt(index));
      const info = infoAt(encoder, start, end, headers, fields, {
        id: id || messageIdOf(headers),
        size: storedLength,
      });
      if (!queued && (size > room || kernel.hasMessageIdLine(headersEnd, end))) reader.requireOne(index);
      return repairs ? { ...info, repairs } : info;
    } catch (error) {
      throw withAdvice(error, bytes.toString("latin1", start, end), size);
    }
  }
  throw headersTooLong();
}

export function inspectArticles(job: InspectJob, reader: ArticleReader, workspace: Workspace): Inspection[] {
  return unpack(job.entries).ids.map((id, index) => {
    try {
      return inspectStored(reader, index, workspace, job.fields, id);
    } catch (error) {
      return faultOf(error);
    }
  });
}

/** For an article that is in memory already. */
export function inspectText(article: Octets, fields: Fields): Inspection {
  try {
    const head = Buffer.from(article.slice(0, 1000), "latin1");
    const start = bomLength(head, 0, head.length);
    requireArticleStart(head, start, head.length);
    requireSize(article.length);
    const headers = (headerSection(article) ?? article).slice(start);
    if (headers.length > MAX_HEADER_BYTES) throw headersTooLong();
    const info = { id: messageIdOf(headers), size: article.length };
    return infoOf(info, headers, fields, () => article.slice(start), true);
  } catch (error) {
    return faultOf(withAdvice(error, article, article.length));
  }
}

/** `text` is the start of an input of that size. */
function withAdvice(error: unknown, text: Octets, size: number): unknown {
  const mendable =
    error instanceof InvalidArticle &&
    !error.message.startsWith(SEVERAL) &&
    size <= MAX_ARTICLE_BYTES &&
    repair(text, size <= text.length);
  return mendable ? new InvalidArticle(`${error.message}; ${REPAIRABLE}`) : error;
}
