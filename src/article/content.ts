// Tells from an article's MIME structure and the start of its body whether it carries a binary or HTML.
// It goes by encoded data that is really there, so a post that quotes or explains an encoding is text.

import type { Octets } from "../base/octets.ts";
import { KIB } from "../base/units.ts";
import { fieldReader, headerSection } from "./headers.ts";

/** So much of a body is looked at. docs/configuration.md states it. */
export const BODY_LOOKED_AT = 64 * KIB;
/** Parts that are nested deeper are not looked at. */
const DEEPEST = 8;

export interface Carried {
  binary: boolean;
  html: boolean;
}

const contentType = fieldReader("Content-Type");
const HTML = /^(?:text\/html|application\/xhtml\+xml)$/;
const NOT_TEXT = /^(?:application|audio|font|image|model|video)\//;
/** Signatures, keys, the bodies of control messages, and source code. */
const TEXT_APPLICATION =
  /^application\/(?:x-)?(?:pgp(?:-.*)?|pkcs7-signature|news-.*|(?:.*\+)?(?:json|xml)|sh|shar|shellscript|perl|patch|diff|(?:la)?tex|javascript|mbox)$/;

/** A file's first part begins so. It has a full line, or is so short that its end follows. */
const UUENCODED_START =
  /(?:^|\n)begin [0-7]{3,4} \S.*\r?\n(?:M[ -`]{60}.?\r?\n|[!-M][ -`]{4,61}\r?\n[ `]?\r?\nend\r?\n)/;
/** Its later parts have nothing but full lines. Some encoders add a check character to each. */
const UUENCODED_LINES = /\n(?:M[ -`]{60}.?\r?\n){8}/;
const BASE64_LINES = /\n(?:[\w+/]{60,76}\r?\n){8}/;
const YENC_START = /(?:^|\n)=ybegin (?=[^\n]{0,200}size=\d)[^\n]*\n(?:=ypart [^\n]*\n)?/g;
const YENC_END = /\n=yend size=(\d+)|\n\r?\n|\n=ybegin /;
/** An example in a text does not go on for this long without an empty line. */
const SURELY_YENC = 4 * KIB;

/**
 * `article` gives the header section, which is `headers`, and as much of the body as is at hand. It is not called
 * for plain text whose body is known to have no line that starts an encoding.
 */
export function contentOf(headers: Octets, article: () => Octets, mayBeEncoded: boolean): Carried {
  const content = { binary: false, html: false };
  if (!mayBeEncoded && /^text\/plain|^$/i.test(contentType(headers) ?? "")) return content;
  const body = bodyOf(article(), headers).slice(0, BODY_LOOKED_AT);
  content.binary = hasYenc(body) || UUENCODED_LINES.test(body) || hasUuencodedStart(body);
  addParts(content, headers, body, 0);
  return content;
}

function bodyOf(entity: Octets, headers: Octets): Octets {
  return entity.slice(entity.indexOf("\n", headers.length) + 1 || entity.length);
}

function hasUuencodedStart(body: Octets): boolean {
  return body.includes("begin ") && UUENCODED_START.test(body);
}

function hasYenc(body: Octets): boolean {
  if (!body.includes("=ybegin ")) return false;
  for (const start of body.matchAll(YENC_START)) {
    const from = start.index + start[0].length - 1;
    const data = body.slice(from, from + SURELY_YENC);
    const end = YENC_END.exec(data);
    if (end ? isYencOf(data.slice(0, end.index), Number(end[1])) : data.length === SURELY_YENC) return true;
  }
  return false;
}

/** Each line may have gained a dot on the wire. */
function isYencOf(data: Octets, size: number): boolean {
  const surplus = data.replace(/=(?=[^\r\n])|[\r\n]/g, "").length - size;
  return size > 0 && surplus >= 0 && surplus < data.split("\n.").length;
}

function addParts(content: Carried, headers: Octets, body: Octets, depth: number): void {
  const declared = contentType(headers);
  if (declared === undefined) return;
  const type = /^[^\s;(]*/.exec(declared)?.[0].toLowerCase() ?? "";
  if (HTML.test(type)) content.html = true;
  else if (NOT_TEXT.test(type)) content.binary ||= !TEXT_APPLICATION.test(type);
  // Only the first piece of a split message says what it is.
  else if (type === "message/partial" && !/number\s*=\s*"?0*1\b/i.test(declared))
    content.binary ||= BASE64_LINES.test(body);
  else if (depth < DEEPEST) {
    for (const part of partsOf(type, declared, body)) {
      const own = /^\r?\n/.test(part) ? "" : (headerSection(part) ?? part);
      addParts(content, own, bodyOf(part, own), depth + 1);
    }
  }
}

function partsOf(type: string, declared: Octets, body: Octets): Octets[] {
  if (/^message\/(?:rfc822|news|global|partial)$/.test(type)) return [body];
  const [, quoted, plain] = /;\s*boundary\s*=\s*(?:"([^"]+)"|([^\s;]+))/i.exec(declared) ?? [];
  const boundary = quoted ?? plain;
  if (!type.startsWith("multipart/") || boundary === undefined) return [];
  const parts: Octets[] = [];
  // One boundary may be the start of another, so what follows it on its line decides.
  for (const piece of `\n${body}`.split(`\n--${boundary}`).slice(1)) {
    const rest = /^(?:--)?[ \t]*\r?(?:\n|$)/.exec(piece)?.[0];
    if (rest?.startsWith("--")) break;
    if (rest !== undefined) parts.push(piece.slice(rest.length));
    else if (parts.length > 0) parts[parts.length - 1] += `\n--${boundary}${piece}`;
  }
  return parts;
}
