// Parses the lines of a batch list, `path-or-token [<message-id>] [more fields]`. On a channel, the further
// fields name peers.

import { existsSync } from "node:fs";
import { LF, type Octets, toPath, toText } from "../../base/octets.ts";
import type { PackedEntries } from "../../base/packed-entries.ts";
import { isMessageId, MAX_MESSAGE_ID, messageIdFault } from "../../nntp/message-id.ts";
import { isToken, TOKEN_LENGTH } from "../../spool/stores/inn/token.ts";
import { MAX_LINE } from "../line-splitter.ts";
import { Packer } from "./packer.ts";

/** Linux's PATH_MAX, without the NUL. */
export const MAX_PATH = 4095;
/**
 * Nearly all lines are a path or a token, an id, and perhaps plain fields. One match covers up to 256
 * lines.
 */
const USUAL_LINES = /(?:(?:[^\0- #!@\xef][^\0- ]*|@[0-9A-F]+@) <[!-=?-~]+>(?: [ -~]*)?\r?\n){0,256}/y;
/** A longer line takes the slow path, which checks every limit. */
const LONGEST_USUAL_LINE = 1000;
const AT = 64;
/** A peer's name is part of the queue's keys, whose length is limited. */
const MAX_PEER_NAME = 255;

/** innd takes whatever comes before the first colon or slash of a newsfeeds entry as the site's name. */
export function isPeerName(name: string): boolean {
  return /^[^\0- :/]+( [^\0- :/]+)*$/.test(name) && Buffer.byteLength(name) <= MAX_PEER_NAME;
}

/** A word of a channel's line, as feeds.toml would have it. Bytes that are not UTF-8 are read as Latin-1. */
export function peerNameOf(word: Octets): string {
  const text = toText(word);
  return text.includes("\ufffd") ? word : text;
}

/** Whether a path of a list names a file, starting from any of the `roots`. */
export function existsUnder(roots: readonly Octets[], path: Octets): boolean {
  return roots.some((root) => existsSync(toPath(path.startsWith("/") ? path : `${root}/${path}`)));
}

export interface ListEntries {
  entries: PackedEntries;
  /** How many of them are storage tokens. */
  tokens: number;
  /** The number of each entry's line. */
  lines: number[];
  /** For a channel. */
  peers: (readonly string[] | undefined)[];
  badLines: { line: number; cause: string }[];
}

type Notes = Omit<ListEntries, "entries">;

const packer = new Packer();

export class ListParser {
  private lastFields = "";
  private lastPeers: readonly string[] | undefined;
  private lastOdd: string | undefined;

  constructor(
    /** Where relative paths may start. */
    private readonly roots: readonly Octets[],
    /** Whether innd wrote the lines, so that the fields after the id name peers. */
    private readonly channel: boolean,
    /** How many lines have been read. */
    public line: number = 0,
  ) {}

  /** `text` is whole lines. */
  parse(text: Octets): ListEntries {
    const notes: Notes = { tokens: 0, lines: [], peers: [], badLines: [] };
    packer.start(text);
    for (let at = 0, usualEnd = 0; at < text.length; ) {
      if (at >= usualEnd) {
        USUAL_LINES.lastIndex = at;
        USUAL_LINES.test(text);
        usualEnd = USUAL_LINES.lastIndex;
      }
      const start = at;
      at = this.parseUsual(notes, text, at, usualEnd);
      if (at > start) continue;
      const end = text.indexOf("\n", at);
      this.line++;
      const cause = this.parseUnusual(notes, text.slice(at, end));
      if (cause) notes.badLines.push({ line: this.line, cause });
      at = end + 1;
    }
    return { ...notes, entries: packer.take() };
  }

  /** Returns where it stopped: at `end`, or at a line whose lengths are not usual. */
  private parseUsual(notes: Notes, text: Octets, start: number, end: number): number {
    for (let at = start; at < end; ) {
      const token = text.charCodeAt(at) === AT;
      const id = text.indexOf(" ", at) + 1;
      const fields = text.indexOf(">", id) + 1;
      const lineFeed = text.charCodeAt(fields) === LF ? fields : text.indexOf("\n", fields);
      const length = id - 1 - at;
      if (
        lineFeed - at > LONGEST_USUAL_LINE ||
        fields - id > MAX_MESSAGE_ID ||
        (token && length !== TOKEN_LENGTH)
      )
        return at;
      this.line++;
      if (this.note(notes, token, this.channel ? text.slice(fields, lineFeed) : ""))
        packer.copy(id, fields - id, at, length);
      at = lineFeed + 1;
    }
    return end;
  }

  /** Returns what is wrong with the line, if anything is. */
  private parseUnusual(notes: Notes, raw: Octets): string | undefined {
    if (raw.length > MAX_LINE) return `the line is longer than ${MAX_LINE} bytes`;
    let end = raw.length;
    while (end > 0 && " \t\r".includes(raw.charAt(end - 1))) end--;
    const line = raw.slice(0, end).replace(/^(\xef\xbb\xbf)?[ \t]*/, "");
    // innd sends an exploder commands such as "!flush".
    if (line === "" || line.startsWith("#") || (this.channel && line.startsWith("!"))) return undefined;
    if (line.includes("\r"))
      return "the line holds a carriage return; save the list with LF or CRLF line ends";
    // A control character in a peer's name spoils only that name.
    if (/[\0-\x08\x0b-\x1f]/.test(this.channel ? line.replace(/> .*/s, "") : line))
      return "the line holds a control character";

    const idAt = line.search(/(?<![^ \t])</);
    if (idAt === 0) return "the line has a message-id, but no path or token before it";
    const before = idAt < 0 ? line : line.slice(0, idAt);
    const [first = ""] = before.split(/[ \t]/, 1);
    const id = idAt < 0 ? "" : (line.slice(idAt).split(/[ \t]/, 1)[0] as Octets);
    if (idAt > 0 && !isMessageId(id))
      return `the message-id ${toText(id.slice(0, 80))} ${messageIdFault(id)}`;
    if (first.startsWith("@") && !isToken(first) && !existsUnder(this.roots, first))
      return "the storage token is malformed";
    if (this.channel && id === "" && !(isToken(first) || existsUnder(this.roots, first))) {
      return "the line is not of the form: token <message-id> peers";
    }
    const path = isToken(first) ? undefined : this.pathIn(before, first, id !== "");
    const reference = path === undefined ? first : path.startsWith("@") ? `./${path}` : path;
    if (reference.length > MAX_PATH) return `the path is longer than ${MAX_PATH} bytes`;
    if (this.note(notes, path === undefined, idAt < 0 ? "" : line.slice(idAt + id.length)))
      packer.add(id, reference);
    return undefined;
  }

  /** A space may be in the path or before another field. What is on disk decides. */
  private pathIn(fields: Octets, first: Octets, beforeId: boolean): Octets {
    const candidates = [...fields.slice(0, MAX_PATH + 2).matchAll(/[^ \t]+/g)]
      .slice(0, 32)
      .map((field) => fields.slice(0, field.index + field[0].length))
      .reverse();
    if (candidates.length === 1) return first;
    return (
      candidates.find((path) => existsUnder(this.roots, path)) ??
      (beforeId ? (candidates[0] as Octets) : fields)
    );
  }

  /** Returns whether the line makes an entry. A field that can be no peer's name costs the others nothing. */
  private note(notes: Notes, token: boolean, fields: Octets): boolean {
    if (this.channel) {
      if (fields !== this.lastFields) {
        const names = fields.match(/[^ \t\r]+/g)?.map(peerNameOf);
        this.lastFields = fields;
        this.lastPeers = names?.filter(isPeerName);
        this.lastOdd = names?.find((name) => !isPeerName(name));
      }
      if (this.lastOdd !== undefined) {
        const cause = `"${this.lastOdd.slice(0, 80)}" is not the name of a peer`;
        notes.badLines.push({ line: this.line, cause });
        if (this.lastPeers?.length === 0) return false;
      }
      notes.peers.push(this.lastPeers);
    }
    if (token) notes.tokens++;
    notes.lines.push(this.line);
    return true;
  }
}
