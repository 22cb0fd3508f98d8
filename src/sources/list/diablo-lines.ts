// Parses the lines of Diablo's queue files (spool/stores/diablo/diablo-reference.ts has their form).

import { type Octets, toText } from "../../base/octets.ts";
import { NO_ENTRIES, type PackedEntries } from "../../base/packed-entries.ts";
import { SECOND } from "../../base/units.ts";
import { isMessageId, MAX_MESSAGE_ID, messageIdFault } from "../../nntp/message-id.ts";
import { DIABLO_TAG } from "../../spool/stores/diablo/diablo-reference.ts";
import { MAX_LINE } from "../line-splitter.ts";
import { type ListEntries, MAX_PATH } from "./list-parser.ts";
import { Packer } from "./packer.ts";

/** The digits are bounded so that every sum stays exact. */
const FIELDS = /^\d{1,15},[1-9]\d{0,9}(?: [!-~]{1,30}){0,8}$/;
/** One match covers up to 256 lines as Diablo writes them, with no delay mark. */
const USUAL_LINES = new RegExp(
  `(?:[!-"$-~][!-~]{0,999} <[!-=?-~]{1,${MAX_MESSAGE_ID - 2}}> \\d{1,15},[1-9]\\d{0,9}(?: C\\d{1,10})?\\n){0,256}`,
  "y",
);
/** Lines whose delay marks differ by at most this part of their age are queued together, under the latest. */
const DELAY_PRECISION = 1 / 20;

/** Consecutive lines that can be queued with one time. */
export interface QueueLines {
  entries: PackedEntries;
  /** The number of each entry's line. */
  lines: number[];
  /** When Diablo queued them, if they say. */
  time: number | undefined;
  /** Whether any has the mark of an article that is stored as headers only. */
  someHeadersOnly: boolean;
}

const packer = new Packer();

export function isQueueFile(head: Octets): boolean {
  return /^[^\s#]\S* <[^>\s]+> \d+,\d+(?: [HDC]\d*)*[ \r]*$/m.test(head);
}

/** `text` is whole lines, and `before` lines came before it. There is always at least one part. */
export function parseQueueLines(
  text: Octets,
  before: number,
): { parts: QueueLines[]; badLines: ListEntries["badLines"]; line: number } {
  const parts: QueueLines[] = [];
  const badLines: ListEntries["badLines"] = [];
  let part = emptyPart();
  let earliest = 0;
  let line = before;
  const startPart = (time: number | undefined): void => {
    if (part.lines.length > 0) parts.push({ ...part, entries: packer.take() });
    part = { ...emptyPart(), time };
    earliest = time ?? 0;
  };
  packer.start(text);
  for (let at = 0; at < text.length; ) {
    USUAL_LINES.lastIndex = at;
    USUAL_LINES.test(text);
    const usualEnd = USUAL_LINES.lastIndex;
    if (usualEnd > at) {
      if (part.time !== undefined) startPart(undefined);
      while (at < usualEnd) {
        at = packUsual(text, at);
        part.lines.push(++line);
      }
      continue;
    }
    const end = text.indexOf("\n", at);
    const parsed = parseUnusual(text.slice(at, end));
    at = end + 1;
    line++;
    if (typeof parsed === "string") badLines.push({ line, cause: parsed });
    if (typeof parsed !== "object") continue;
    const { id, path, fields } = parsed;
    const seconds = / D(\d{1,11})\b/.exec(fields)?.[1];
    const time = seconds === undefined ? undefined : Number(seconds) * SECOND;
    const near =
      time !== undefined &&
      part.time !== undefined &&
      Math.abs(time - earliest) <= DELAY_PRECISION * (Date.now() - time);
    if (near) part.time = Math.max(part.time as number, time);
    else if (time !== part.time) startPart(time);
    packer.add(id, `${DIABLO_TAG}${fields} ${path}`);
    part.lines.push(line);
    part.someHeadersOnly ||= fields.includes(" H");
  }
  parts.push({ ...part, entries: packer.take() });
  return { parts, badLines, line };
}

function emptyPart(): QueueLines {
  return { entries: NO_ENTRIES, lines: [], time: undefined, someHeadersOnly: false };
}

/** Returns where the next line starts. */
function packUsual(text: Octets, at: number): number {
  const id = text.indexOf(" ", at) + 1;
  const fields = text.indexOf(" ", id) + 1;
  const end = text.indexOf("\n", fields);
  packer.copyJoined(id, fields - 1 - id, DIABLO_TAG, fields, end - fields, at, id - 1 - at);
  return end + 1;
}

/** Returns what is wrong with the line, or nothing for a blank line or a comment. */
function parseUnusual(line: Octets): { path: Octets; id: Octets; fields: Octets } | string | undefined {
  if (line.length > MAX_LINE) return `the line is longer than ${MAX_LINE} bytes`;
  const [path = "", id = "", ...words] = line.match(/[^ \t\r]+/g) ?? [];
  if (path === "" || path.startsWith("#")) return undefined;
  if (/[\0-\x1f]/.test(path)) return "the line holds a control character";
  if (path.length > MAX_PATH) return `the path is longer than ${MAX_PATH} bytes`;
  if (id.startsWith("<") && !isMessageId(id))
    return `the message-id ${toText(id.slice(0, 80))} ${messageIdFault(id)}`;
  const fields = words.join(" ");
  return id.startsWith("<") && FIELDS.test(fields)
    ? { path, id, fields }
    : "the line is not of the form: path <message-id> offset,size";
}
