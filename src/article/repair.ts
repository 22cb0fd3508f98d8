// Mends the flaws (flaws.ts) that have one evident mend, and nothing else. A changed field is kept as
// X-Original-NAME, and the body is left as it is. docs/formats.md lists the mends for users.

import type { Octets } from "../base/octets.ts";
import { readANews } from "./a-news.ts";
import { parseDate } from "./date.ts";
import { isNamed, nameOf, splitFields, valueIn, writtenValue } from "./fields.ts";
import { firstFilled, flawOf, hasSoundId, inndReadsDate, isWellFormed, REQUIRED_FIELDS } from "./flaws.ts";
import { headerSection, listItems, MAX_HEADER_BYTES } from "./headers.ts";
import { idFromArticleId, idFromContent, NO_DOMAIN, repairedId } from "./repair-id.ts";

/** Summaries count repairs under these names. */
export type RepairKind =
  | "a_news"
  | "early_b_news"
  | "message_id"
  | "missing_message_id"
  | "missing_path"
  | "missing_from"
  | "missing_subject"
  | "date"
  | "newsgroups"
  | "distribution"
  | "duplicate_header"
  | "header_syntax"
  | "missing_empty_line";

export interface Repaired {
  text: Octets;
  kinds: RepairKind[];
}

/** Ends the cause of an input that is invalid only for want of a repair. */
export const REPAIRABLE = "--repair would mend that";

/** Where an article's date may be, if its Date header does not tell. The nearest to its posting is first. */
const OTHER_DATES = [
  "Posted",
  "Injection-Date",
  "NNTP-Posting-Date",
  "X-Google-ArrivalTime",
  "Date-Received",
];
/** Early B News had these, and not yet the fields that replaced them. */
const EARLY_FIELDS = { "Message-ID": "Article-I.D.", Subject: "Title", Date: "Posted" };
/** A line of spaces that was meant as the empty one, since no field follows it. */
const SPACES_BEFORE_BODY = /\n[ \t]+\r?\n(?![ \t\r\n]|[!-9;-~]+:|$)/;
const FIRST_STRAY_LINE = /\n(?![ \t]|[!-9;-~]+[ \t]*:)/;

/**
 * `article` is the whole article or, unless it is `whole`, its first MiB at least. Undefined if it needs no
 * repair, or would be rejected even after one. `knownId` is given to an article that has no id.
 */
export function repair(article: Octets, whole: boolean = true, knownId: Octets = ""): Repaired | undefined {
  const text = article.replace(/^\xef\xbb\xbf/, "");
  const parts = partsOf(text, whole);
  if (!parts) return undefined;
  const edit = new Edit(parts.fields);
  mendSyntax(edit);
  mendDuplicates(edit);
  const early = Object.entries(EARLY_FIELDS).some(([name, former]) => !edit.get(name) && edit.get(former));
  mendId(edit, text, knownId);
  mendOrigin(edit);
  mendDates(edit);
  mendLists(edit);
  if (firstFilled(edit.fields, "Subject") < 0)
    edit.set("Subject", edit.get("Title") ?? "(none)", "missing_subject");
  if (flawOf(edit.fields, true) !== undefined) return undefined;

  const lineEnd = /\r?\n/.exec(text)?.[0] ?? "\n";
  const mended = [...edit.fields, ...edit.originals, "", parts.body].join(lineEnd);
  // An old format lacks most of the fields, and counts as one repair.
  if (parts.kind === "a_news") return { text: mended, kinds: ["a_news"] };
  return {
    text: mended,
    kinds: early ? ["early_b_news"] : [...(parts.kind ? [parts.kind] : []), ...edit.kinds],
  };
}

/** Whether an article that starts so may need a repair. */
export function mayNeedRepair(head: Octets): boolean {
  return partsOf(head.replace(/^\xef\xbb\xbf/, ""), true) !== undefined;
}

/** Undefined if it is no article, or has no flaw. */
function partsOf(
  text: Octets,
  whole: boolean,
): { fields: Octets[]; body: Octets; kind?: RepairKind } | undefined {
  if (nameOf(text) === undefined) {
    const parts = readANews(text);
    return parts && { ...parts, kind: "a_news" };
  }
  const headers = headerSection(text);
  if (headers === undefined ? !whole : headers.length > MAX_HEADER_BYTES) return undefined;
  const spaces = SPACES_BEFORE_BODY.exec(headers ?? text);
  if (headers !== undefined) {
    const fields = splitFields(headers);
    if (flawOf(fields, true) === undefined) return undefined;
    if (!spaces) return { fields, body: text.slice(text.indexOf("\n", headers.length) + 1) };
  }
  const end = (spaces?.index ?? FIRST_STRAY_LINE.exec(text)?.index ?? text.length) + 1;
  const body = text.slice(spaces ? spaces.index + spaces[0].length : end);
  return { fields: splitFields(text.slice(0, end)), body, kind: "missing_empty_line" };
}

class Edit {
  readonly originals = new Set<Octets>();
  readonly kinds = new Set<RepairKind>();

  constructor(public fields: Octets[]) {}

  get(name: string): Octets | undefined {
    return valueIn(this.fields, name);
  }

  /** Puts one field in the place of all that have its name. Without a value, it only removes them. */
  set(name: string, value: Octets | undefined, kind: RepairKind): void {
    const position = this.fields.findIndex((field) => isNamed(field, name));
    this.fields = this.fields.filter((field) => !isNamed(field, name) || this.setAside(field, kind));
    if (value) this.fields.splice(position < 0 ? this.fields.length : position, 0, `${name}: ${value}`);
    this.kinds.add(kind);
  }

  /** Keeps the field as X-Original-NAME. The caller removes it. */
  setAside(field: Octets, kind: RepairKind): false {
    const name = nameOf(field);
    const original = name === undefined ? `Header: ${field}` : `${name}: ${writtenValue(field)}`;
    this.originals.add(`X-Original-${original.replaceAll("\0", "\\0")}`);
    this.kinds.add(kind);
    return false;
  }
}

function mendSyntax(edit: Edit): void {
  edit.fields = edit.fields.flatMap((field) => {
    if (isWellFormed(field)) return field;
    const name = nameOf(field);
    edit.setAside(field, "header_syntax");
    return name === undefined ? [] : `${name}: ${writtenValue(field).replaceAll("\0", "")}`;
  });
}

/** The first counts, as it does for a reader. */
function mendDuplicates(edit: Edit): void {
  for (const name of REQUIRED_FIELDS) {
    const first = firstFilled(edit.fields, name);
    edit.fields = edit.fields.filter(
      (field, position) =>
        first < 0 || position <= first || !isNamed(field, name) || edit.setAside(field, "duplicate_header"),
    );
  }
}

function mendId(edit: Edit, text: Octets, knownId: Octets): void {
  if (hasSoundId(edit.fields)) return;
  const mended = repairedId(edit.get("Message-ID") ?? "");
  if (mended) edit.set("Message-ID", mended, "message_id");
  else
    edit.set(
      "Message-ID",
      repairedId(knownId) || idFromArticleId(edit.get("Article-I.D.") ?? "") || idFromContent(text),
      "missing_message_id",
    );
}

/** Early B News had the path in From, and A News had no From. */
function mendOrigin(edit: Edit): void {
  const route = /^[^\s@]+![^\s@]+(?=\s|$)/.exec(edit.get("From") ?? "")?.[0];
  if (!edit.get("Path")) edit.set("Path", route ?? "not-for-mail", "missing_path");
  if (firstFilled(edit.fields, "From") >= 0) return;
  const [, site, user] =
    /([\w.-]+)!(?!not-for-mail)([\w.-]+)(?:\s+\(.*)?$/.exec(edit.get("Path")?.slice(-500) ?? "") ?? [];
  const poster =
    site === undefined ? `unknown@${NO_DOMAIN}` : `${user}@${site}${site.includes(".") ? "" : ".UUCP"}`;
  edit.set("From", edit.get("Sender") ?? poster, "missing_from");
}

function mendDates(edit: Edit): void {
  const respelled = (names: string[]): Octets | undefined => {
    const time = names.map((name) => parseDate(edit.get(name) ?? "")).find((found) => found !== undefined);
    return time === undefined ? undefined : new Date(time).toUTCString().replace("GMT", "+0000");
  };
  if (!inndReadsDate(edit.get("Date") ?? "")) edit.set("Date", respelled(["Date", ...OTHER_DATES]), "date");
  if (firstFilled(edit.fields, "Injection-Date") >= 0 && !inndReadsDate(edit.get("Injection-Date") ?? ""))
    edit.set("Injection-Date", respelled(["Injection-Date"]), "date");
}

function mendLists(edit: Edit): void {
  const groups = edit.get("Newsgroups") ?? "";
  if (groups.includes(":") || listItems(groups).length === 0) {
    // Xref has the server's name, and then GROUP:NUMBER for each group.
    const filedIn = listItems(edit.get("Xref")).flatMap((item) => /^([^:]+):\d+$/.exec(item)?.[1] ?? []);
    const named = listItems(groups.replaceAll(":", ",")).filter((name) => name.includes("."));
    edit.set("Newsgroups", (named.length > 0 ? named : filedIn).join(","), "newsgroups");
  }
  const distribution = edit.get("Distribution");
  if (distribution?.startsWith(","))
    edit.set("Distribution", listItems(distribution).join(","), "distribution");
}
