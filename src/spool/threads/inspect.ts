// The `inspect` job. It reads an article's headers, for its message-id, its size and the fields that
// routing uses.

import {
  bomLength,
  fieldReader,
  headerSection,
  headersTooLong,
  MAX_HEADER_BYTES,
  messageIdOf,
  requireArticleStart,
} from "../../article/headers.ts";
import type { Octets } from "../../base/octets.ts";
import { unpack } from "../../base/packed-entries.ts";
import { KIB } from "../../base/units.ts";
import { faultOf } from "../fault.ts";
import type { Store } from "../stores/store.ts";
import { requireSameArticle, requireSize } from "./identity.ts";
import type { ArticleInfo, Inspection, InspectJob } from "./jobs.ts";
import type { Workspace } from "./workspace.ts";

/** This holds nearly any header section. A longer one takes a second read. */
const FIRST_READ = 8 * KIB;

const newsgroups = fieldReader("Newsgroups");
const path = fieldReader("Path");
const distribution = fieldReader("Distribution");
const date = fieldReader("Date");
const control = fieldReader("Control");

/** The Newsgroups header is always read: it tells a crosspost. */
export function infoOf(headers: Octets, size: number, fields: boolean, id: Octets = ""): ArticleInfo {
  const info: ArticleInfo = { id: id || messageIdOf(headers), size, newsgroups: newsgroups(headers) };
  if (fields) {
    info.path = path(headers);
    info.distribution = distribution(headers);
    info.date = date(headers);
    info.control = control(headers);
  }
  return info;
}

export function readHeaders(
  store: Store,
  index: number,
  { encoder: { bytes }, scratch }: Workspace,
): { headers: Octets; size: number } {
  for (const room of [FIRST_READ, MAX_HEADER_BYTES]) {
    const target = { bytes, at: scratch, room };
    const size = store.read(index, target);
    const end = target.at + Math.min(size, room);
    const start = target.at + bomLength(bytes, target.at, end);
    requireArticleStart(bytes, start, end);
    requireSize(size);
    const text = bytes.toString("latin1", start, end);
    const headers = headerSection(text) ?? (size <= room ? text : undefined);
    if (headers !== undefined) return { headers, size };
  }
  throw headersTooLong();
}

export function inspectArticles(job: InspectJob, store: Store, workspace: Workspace): Inspection[] {
  return unpack(job.entries).ids.map((id, index) => {
    try {
      const { headers, size } = readHeaders(store, index, workspace);
      if (id && store.reusable) requireSameArticle(() => messageIdOf(headers), id, store);
      return infoOf(headers, size, job.fields, id);
    } catch (error) {
      return faultOf(error);
    }
  });
}

/** For an article that is in memory already. */
export function inspectText(article: Octets, fields: boolean): Inspection {
  try {
    const head = Buffer.from(article.slice(0, 1000), "latin1");
    const start = bomLength(head, 0, head.length);
    requireArticleStart(head, start, head.length);
    requireSize(article.length);
    const headers = (headerSection(article) ?? article).slice(start);
    if (headers.length > MAX_HEADER_BYTES) throw headersTooLong();
    return infoOf(headers, article.length, fields);
  } catch (error) {
    return faultOf(error);
  }
}
