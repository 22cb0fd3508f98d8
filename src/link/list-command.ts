// LIST and its keywords: those of RFC 3977 and RFC 6048, and the 1997 draft "NNTP LIST Additions".

import type { Octets } from "../base/octets.ts";
import { MIB } from "../base/units.ts";
import type { Capabilities } from "../nntp/capabilities.ts";
import { CODE } from "../nntp/codes.ts";
import { blockLines } from "../nntp/reply-parser.ts";
import type { Login } from "./login.ts";

/** Bounds a list in memory. */
export const MAX_LIST_BYTES = 64 * MIB;

export type ListKeyword = "ACTIVE" | "NEWSGROUPS" | "MOTD" | "SUBSCRIPTIONS" | "PRETTYNAMES" | "XACTIVE";

/** The draft gave each keyword a capability label of its own. */
const DRAFT_LABELS: Partial<Record<ListKeyword, string>> = {
  MOTD: "LISTMOTD",
  SUBSCRIPTIONS: "LISTSUBSCR",
  PRETTYNAMES: "LISTPNAMES",
  XACTIVE: "XACTIVE",
};

export function advertises(capabilities: Capabilities | undefined, keyword: ListKeyword): boolean {
  return (
    capabilities !== undefined &&
    (capabilities.has("LIST", keyword) || capabilities.has(DRAFT_LABELS[keyword] ?? ""))
  );
}

export interface Listing {
  keyword: ListKeyword;
  /** Undefined if the server has no such list. */
  lines: Octets[] | undefined;
  reply: Octets;
}

export async function list(login: Login, keyword: ListKeyword, wildmat?: Octets): Promise<Listing> {
  const ask = (command: Octets): ReturnType<Login["ask"]> =>
    login.ask(command, { block: [CODE.listFollows, keyword === "MOTD" ? MIB : MAX_LIST_BYTES] });
  let reply = await ask(`LIST ${keyword}${wildmat ? ` ${wildmat}` : ""}`);
  // Servers from before RFC 2980 know only the bare command.
  const unknown = reply.code === CODE.syntaxError || reply.code === CODE.unknownCommand;
  if (keyword === "ACTIVE" && unknown) reply = await ask("LIST");
  return {
    keyword,
    lines: reply.block === undefined ? undefined : blockLines(reply.block),
    reply: reply.line,
  };
}

export interface ActiveGroup {
  name: Octets;
  high: number;
  low: number;
  /** One status in LIST ACTIVE, any number of flags in LIST XACTIVE. */
  flags: Octets;
}

export function activeGroups(lines: readonly Octets[]): ActiveGroup[] {
  return lines.flatMap((line) => {
    const [name = "", high = "", low = "", flags = ""] = line.trim().split(/[ \t]+/, 4);
    const wellFormed = /^[^\0- ]{1,490}$/.test(name) && /^\d+$/.test(high) && /^\d+$/.test(low);
    return wellFormed ? [{ name, high: Number(high), low: Number(low), flags }] : [];
  });
}
