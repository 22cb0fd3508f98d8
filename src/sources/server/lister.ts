// Asks a reader server for the message-ids in a group, by the best command it has (RFC 3977, RFC 2980).

import type { Octets } from "../../base/octets.ts";
import { MAX_LIST_BYTES } from "../../link/list-command.ts";
import type { Login } from "../../link/login.ts";
import { refusal } from "../../link/refusal.ts";
import type { LinkSettings } from "../../link/settings.ts";
import { CODE } from "../../nntp/codes.ts";
import type { Reply } from "../../nntp/reply-parser.ts";
import { blockLines } from "../../nntp/reply-parser.ts";

export interface Listed {
  number: number;
  /** As the server gave it: not yet known to be well formed. */
  id: Octets;
  size?: number;
  /** Its Date header, if it was listed from the overview. */
  date?: Octets;
}

export interface Group {
  count: number;
  low: number;
  high: number;
}

/** The overview is first for its sizes, which spare a dry run the fetching. */
const METHODS = ["OVER", "HDR", "XOVER", "XHDR", "LISTGROUP", "STAT"] as const;
type Method = (typeof METHODS)[number];

const UNSUPPORTED = new Set<number>([
  CODE.unknownCommand,
  CODE.syntaxError,
  CODE.notPermitted,
  CODE.notSupported,
]);
const NONE_THERE = new Set<number>([CODE.noSuchNumber, CODE.noCurrentArticle, CODE.noSuchArticle]);

/** The server has no way to list a group. */
export class CannotList extends Error {}

export class Lister {
  private readonly methods: Method[];

  constructor(
    private readonly login: Login,
    private readonly settings: LinkSettings,
  ) {
    const { capabilities } = login;
    this.methods = METHODS.filter(
      (method) => !(method === "OVER" || method === "HDR") || (capabilities?.has(method) ?? true),
    );
  }

  /** Whether each number costs a command of its own. */
  get slow(): boolean {
    return this.methods.length <= 2;
  }

  /** Undefined if the server has no such group, or does not let us read it. */
  async select(name: Octets): Promise<Group | undefined> {
    const reply = await this.login.ask(`GROUP ${name}`);
    const [, count, low, high] = /^211 +(\d+) +(\d+) +(\d+)/.exec(reply.line) ?? [];
    if (high !== undefined) return { count: Number(count), low: Number(low), high: Number(high) };
    if (reply.code === CODE.unknownCommand) throw new CannotList();
    if (reply.code === CODE.noSuchGroup || UNSUPPORTED.has(reply.code)) return undefined;
    throw this.refused(reply);
  }

  /** The articles of the selected group from `first` to `last`. */
  async list(group: Octets, first: number, last: number): Promise<Listed[]> {
    for (let [method] = this.methods; method; [method] = this.methods) {
      const listed = await this.by(method, group, first, last);
      if (listed) return listed.filter(({ number }) => number >= first && number <= last);
      this.methods.shift();
    }
    throw new CannotList();
  }

  /** The lines of a multi-line reply; undefined if the command is not supported. */
  async lines(command: Octets, ...codes: number[]): Promise<Octets[] | undefined> {
    const reply = await this.login.ask(command, { block: [codes, MAX_LIST_BYTES] });
    if (reply.block !== undefined) return blockLines(reply.block);
    if (NONE_THERE.has(reply.code)) return [];
    if (UNSUPPORTED.has(reply.code)) return undefined;
    throw this.refused(reply);
  }

  private async by(
    method: Method,
    group: Octets,
    first: number,
    last: number,
  ): Promise<Listed[] | undefined> {
    const range = `${first}-${last}`;
    if (method === "OVER" || method === "XOVER") {
      return (await this.lines(`${method} ${range}`, CODE.overviewFollows))?.map((line) => {
        const [number, , , date, id = "", , size = ""] = line.split("\t", 7);
        return {
          number: Number(number),
          id: id.trim(),
          date,
          size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
        };
      });
    }
    if (method === "HDR" || method === "XHDR") {
      return (await this.lines(`${method} Message-ID ${range}`, CODE.headersFollow, CODE.headFollows))?.map(
        (line) => {
          return { number: Number.parseInt(line, 10), id: line.replace(/^\d+/, "").trim() };
        },
      );
    }
    const numbers =
      method === "STAT"
        ? Array.from({ length: last - first + 1 }, (_, position) => first + position)
        : (await this.lines(`LISTGROUP ${group} ${range}`, CODE.groupSelected))?.map(Number);
    return numbers && this.stat(numbers.filter((number) => number >= first && number <= last));
  }

  private async stat(numbers: number[]): Promise<Listed[] | undefined> {
    const replies = await Promise.all(numbers.map((number) => this.login.ask(`STAT ${number}`)));
    if (replies.some(({ code }) => code === CODE.unknownCommand)) return undefined;
    return replies.flatMap((reply, position) => {
      if (NONE_THERE.has(reply.code)) return [];
      if (reply.code !== CODE.articleExists) throw this.refused(reply);
      return [{ number: numbers[position] as number, id: reply.line.split(/ +/)[2] ?? "" }];
    });
  }

  private refused(reply: Reply): Error {
    return refusal(this.login.connection, this.settings, reply);
  }
}
