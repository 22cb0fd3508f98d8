// The lines of a batch list: `path-or-token [<message-id>] [more fields]`.
import { existsSync } from "node:fs";
import { type Octets, toPath, toText } from "../../base/octets.ts";
import { isMessageId, MAX_MESSAGE_ID, messageIdFault } from "../../nntp/message-id.ts";
import { isToken, type Reference } from "../reference.ts";
import { MAX_LINE } from "./lines.ts";

const MAX_PATH = 4095;
/** Nearly every line starts so, and ends after the id or with plain fields. */
const USUAL_LINE = /(?:[^\0- #!@][^\0- ]*|@[0-9A-F]+@) <[!-=?-~]+>(?: [ -~]*)?\r?\n/y;
const LONGEST_USUAL_LINE = 1000;
/** What innfeed allows, and so what a channel can name. */
export const PEER_NAME = /^[A-Za-z0-9][\w.-]{0,99}$/;

export interface ListEntries {
  ids: Octets[];
  references: Reference[];
  /** The number of each entry's line. */
  lines: number[];
  /** For a channel. */
  peers: (readonly string[] | undefined)[];
  faults: { line: number; cause: string }[];
}

export class ListParser {
  private lastFields = "";
  private lastPeers: readonly string[] | undefined;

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
    const entries: ListEntries = { ids: [], references: [], lines: [], peers: [], faults: [] };
    for (let at = 0; at < text.length; ) {
      this.line++;
      const end = text.indexOf("\n", at);
      USUAL_LINE.lastIndex = at;
      const usual = end - at <= LONGEST_USUAL_LINE && USUAL_LINE.test(text);
      const idStart = usual ? text.indexOf(" ", at) + 1 : 0;
      const idEnd = usual ? text.indexOf(">", idStart) + 1 : 0;
      const fault =
        usual && idEnd - idStart <= MAX_MESSAGE_ID && (text[at] !== "@" || idStart - at === 39)
          ? this.add(entries, text.slice(at, idStart - 1), text.slice(idStart, idEnd), text.slice(idEnd, end))
          : this.parseUnusual(entries, text.slice(at, end));
      at = end + 1;
      if (fault) entries.faults.push({ line: this.line, cause: fault });
    }
    return entries;
  }

  /** Returns what is wrong with the line, if anything is. */
  private parseUnusual(entries: ListEntries, raw: Octets): string | undefined {
    if (raw.length > MAX_LINE) return `the line is longer than ${MAX_LINE} bytes`;
    let end = raw.length;
    while (end > 0 && " \t\r".includes(raw.charAt(end - 1))) end--;
    const line = raw.slice(0, end).replace(/^(\xef\xbb\xbf)?[ \t]*/, "");
    // innd sends an exploder commands such as "!flush".
    if (line === "" || line.startsWith("#") || (this.channel && line.startsWith("!"))) return undefined;
    if (line.includes("\r"))
      return "the line holds a carriage return; save the list with LF or CRLF line ends";
    if (/[\0-\x08\x0b-\x1f]/.test(line)) return "the line holds a control character";

    const idAt = line.search(/(?<![^ \t])</);
    if (idAt === 0) return "the line has a message-id, but no path or token before it";
    const before = idAt < 0 ? line : line.slice(0, idAt);
    const [first = ""] = before.split(/[ \t]/, 1);
    const id = idAt < 0 ? "" : (line.slice(idAt).split(/[ \t]/, 1)[0] as Octets);
    if (idAt > 0 && !isMessageId(id))
      return `the message-id ${toText(id.slice(0, 80))} ${messageIdFault(id)}`;
    if (first.startsWith("@") && !isToken(first) && !this.exists(first))
      return "the storage token is malformed";
    if (this.channel && id === "" && !(isToken(first) || this.exists(first))) {
      return "the line is not of the form: token <message-id> peers";
    }
    const path = isToken(first) ? undefined : this.pathIn(before, first, id !== "");
    const reference = path === undefined ? first : path.startsWith("@") ? `./${path}` : path;
    if (reference.length > MAX_PATH) return `the path is longer than ${MAX_PATH} bytes`;
    return this.add(entries, reference, id, idAt < 0 ? "" : line.slice(idAt + id.length));
  }

  /** A space may be in the path or before another field. What is on disk decides. */
  private pathIn(fields: Octets, first: Octets, beforeId: boolean): Octets {
    const candidates = [...fields.slice(0, MAX_PATH + 2).matchAll(/[^ \t]+/g)]
      .slice(0, 32)
      .map((field) => fields.slice(0, field.index + field[0].length))
      .reverse();
    if (candidates.length === 1) return first;
    return candidates.find((path) => this.exists(path)) ?? (beforeId ? (candidates[0] as Octets) : fields);
  }

  private exists(path: Octets): boolean {
    return this.roots.some((root) => existsSync(toPath(path.startsWith("/") ? path : `${root}/${path}`)));
  }

  private add(entries: ListEntries, reference: Reference, id: Octets, fields: Octets): string | undefined {
    if (this.channel) {
      if (fields !== this.lastFields) {
        const names = fields.match(/[^ \t\r]+/g) ?? undefined;
        const odd = names?.find((name) => !PEER_NAME.test(name));
        if (odd !== undefined) return `"${toText(odd.slice(0, 80))}" is not the name of a peer`;
        this.lastFields = fields;
        this.lastPeers = names;
      }
      entries.peers.push(this.lastPeers);
    }
    entries.references.push(reference);
    entries.ids.push(id);
    entries.lines.push(this.line);
    return undefined;
  }
}
