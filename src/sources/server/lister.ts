// Asks a reader server for the message-ids in a group, by the best command it has (RFC 3977, RFC 2980).
// A command that lists nothing where there is an article, or lists a wrong id, counts as one that it lacks.

import { fieldReader, MAX_HEADER_BYTES } from "../../article/headers.ts";
import { repairedId } from "../../article/repair-id.ts";
import type { Octets } from "../../base/octets.ts";
import { MIB } from "../../base/units.ts";
import type { Expectation } from "../../link/connection.ts";
import { MAX_LIST_BYTES } from "../../link/list-command.ts";
import type { Login } from "../../link/login.ts";
import { refusal } from "../../link/refusal.ts";
import type { LinkSettings } from "../../link/settings.ts";
import { CODE } from "../../nntp/codes.ts";
import { isMessageId } from "../../nntp/message-id.ts";
import { blockLines, type Reply } from "../../nntp/reply-parser.ts";

export interface Listed {
  number: number;
  /** As the server gave it: not yet known to be well formed. */
  id: Octets;
  size?: number;
  /** Its Date header, if it was listed from the overview. */
  date?: Octets;
}

/** All the articles from `first` to `last`. */
export interface ListedRange {
  first: number;
  last: number;
  listed: Listed[];
}

export interface Group {
  count: number;
  low: number;
  high: number;
}

/** The overview is first for its sizes, which spare a dry run the fetching. */
const METHODS = ["OVER", "HDR", "XOVER", "XHDR", "LISTGROUP", "STAT", "HEAD"] as const;
type Method = (typeof METHODS)[number];

const UNSUPPORTED = new Set<number>([
  CODE.unknownCommand,
  CODE.syntaxError,
  CODE.notPermitted,
  CODE.notSupported,
]);
const NONE_THERE = new Set<number>([
  CODE.noSuchNumber,
  CODE.noCurrentArticle,
  CODE.noSuchArticle,
  CODE.removed,
]);

/** Bounds the numbers that are asked about one by one for a range. */
const MOST_SINGLES = 2000;
/** A range that is no wider than this fits in a reply, however full it is. */
const SAFE_RANGE = 64_000;
/** Only the start of the reply to a wider range is kept, and the numbers after that are asked for again. */
const WIDE_REPLY = { kept: 8 * MIB, longest: 2 ** 36 };
/** Bounds the NEXT commands that it may take to find where a gap ends. */
const MOST_STEPS = 20;

const HEAD_FOLLOWS: Expectation = { block: [CODE.headFollows, MAX_HEADER_BYTES] };
const readId = fieldReader("Message-ID");

/** The server has no way to list a group. */
export class CannotList extends Error {}

export class Lister {
  private readonly methods: Method[];
  /** The method that has been seen to give an article's own id. */
  private trusted: Method | undefined;
  private selected: Group = { count: 0, low: 0, high: 0 };
  /** The last number that was listed in the selected group. */
  private previous: number | undefined;

  constructor(
    private readonly login: Login,
    private readonly settings: LinkSettings,
  ) {
    const { capabilities } = login;
    this.methods = METHODS.filter(
      (method) => !(method === "OVER" || method === "HDR") || (capabilities?.has(method) ?? true),
    );
  }

  /** Undefined if the server has no such group, or does not let us read it. */
  async select(name: Octets): Promise<Group | undefined> {
    const reply = await this.login.ask(`GROUP ${name}`);
    const [, count, low, high] = /^211 +(\d+) +(\d+) +(\d+)/.exec(reply.line) ?? [];
    this.previous = undefined;
    if (high !== undefined) {
      this.selected = { count: Number(count), low: Number(low), high: Number(high) };
      return this.selected;
    }
    if (reply.code === CODE.unknownCommand) throw new CannotList();
    if (reply.code === CODE.noSuchGroup || UNSUPPORTED.has(reply.code)) return undefined;
    throw this.refused(reply);
  }

  /** The articles of the selected group from `first` on. The range that it gives may end before `last`, or after it. */
  async list(group: Octets, first: number, last: number): Promise<ListedRange> {
    for (let [method] = this.methods; method; [method] = this.methods) {
      const range = await this.by(method, group, first, last);
      if (range) {
        const within = range.listed.filter(({ number }) => number >= first && number <= range.last);
        range.listed = await this.mended(within.sort((a, b) => a.number - b.number));
        this.previous = range.listed.at(-1)?.number ?? this.previous;
        if (await this.isCredible(method, range)) return range;
      }
      this.methods.shift();
    }
    throw new CannotList();
  }

  /** The lines of a multi-line reply; undefined if the command is not supported. */
  async lines(command: Octets, ...codes: number[]): Promise<Octets[] | undefined> {
    return this.linesOf(await this.login.ask(command, { block: [codes, MAX_LIST_BYTES] }));
  }

  private async by(
    method: Method,
    group: Octets,
    first: number,
    last: number,
  ): Promise<ListedRange | undefined> {
    if (method === "STAT" || method === "HEAD") {
      const end = Math.min(last, first + MOST_SINGLES - 1);
      const listed = await this.singly(
        method,
        Array.from({ length: end - first + 1 }, (_, position) => first + position),
      );
      const next =
        listed?.length === 0 && end < this.selected.high ? await this.nextAfter(group, end) : end + 1;
      return listed && { first, last: Math.max(end, Math.min(this.selected.high, next - 1)), listed };
    }
    if (method === "LISTGROUP") {
      const range = await this.ranged(`LISTGROUP ${group}`, first, last, [CODE.groupSelected], (line) => ({
        number: Number(line),
        id: "",
      }));
      const all = range?.listed
        .map(({ number }) => number)
        .filter((number) => number >= first && number <= last);
      const numbers = all?.sort((a, b) => a - b).slice(0, MOST_SINGLES);
      const listed =
        numbers && ((await this.singly("STAT", numbers)) ?? (await this.singly("HEAD", numbers)));
      return range && listed && { first, last: numbers[MOST_SINGLES - 1] ?? range.last, listed };
    }
    return method === "OVER" || method === "XOVER"
      ? this.ranged(method, first, last, [CODE.overviewFollows], parseOverview)
      : this.ranged(`${method} Message-ID`, first, last, [CODE.headersFollow, CODE.headFollows], (line) => ({
          number: Number.parseInt(line, 10),
          id: line.replace(/^\d+/, "").trim(),
        }));
  }

  /** For a command that takes a range, and gives a line for each article. */
  private async ranged(
    command: Octets,
    first: number,
    last: number,
    codes: number[],
    parse: (line: Octets) => Listed,
  ): Promise<ListedRange | undefined> {
    const line = `${command} ${first}-${last}`;
    if (last - first < SAFE_RANGE) {
      const listed = (await this.lines(line, ...codes))?.map(parse);
      return listed && { first, last, listed };
    }
    let start: Octets = "";
    const receive = (piece: Octets): void => {
      if (start.length < WIDE_REPLY.kept) start += piece;
    };
    const reply = await this.login.ask(line, { block: [codes, WIDE_REPLY.longest], receive });
    const listed = this.linesOf(reply.block === undefined ? reply : { ...reply, block: start })?.map(parse);
    if (start.length < WIDE_REPLY.kept) return listed && { first, last, listed };
    const reached = listed?.findLast(({ number }) => number >= first && number <= last)?.number;
    return listed && reached !== undefined ? { first, last: reached, listed } : undefined;
  }

  /** Undefined if the command is not supported. */
  private async singly(verb: "STAT" | "HEAD", numbers: number[]): Promise<Listed[] | undefined> {
    const expectation = verb === "HEAD" ? HEAD_FOLLOWS : {};
    const replies = await Promise.all(
      numbers.map((number) => this.login.ask(`${verb} ${number}`, expectation)),
    );
    if (replies.length > 0 && replies.every(({ code }) => UNSUPPORTED.has(code))) return undefined;
    return replies.flatMap((reply, position) => {
      const number = numbers[position] as number;
      if (reply.block !== undefined) return { number, id: readId(reply.block) ?? "" };
      if (reply.code === CODE.articleExists) return { number, id: reply.line.split(/ +/)[2] ?? "" };
      if (NONE_THERE.has(reply.code)) return [];
      throw this.refused(reply);
    });
  }

  /** Asks the articles themselves for the ids that were listed badly, as a tab in a Subject makes an overview do. */
  private async mended(listed: Listed[]): Promise<Listed[]> {
    const bad = listed
      .filter(({ id }) => !isListedWell(id))
      .slice(0, MOST_SINGLES)
      .map(({ number }) => number);
    if (bad.length === 0) return listed;
    const found = (await this.singly("HEAD", bad)) ?? (await this.singly("STAT", bad));
    const byNumber = new Map(found?.map((article) => [article.number, article]));
    const asked = new Set(found && bad);
    const known = listed.flatMap((article) =>
      asked.has(article.number) ? (byNumber.get(article.number) ?? []) : article,
    );
    if (!found || bad.length < MOST_SINGLES) return known;
    const done = known.filter(({ number }) => number <= (bad.at(-1) as number));
    return [...done, ...(await this.mended(known.slice(done.length)))];
  }

  /** An overview can be damaged, so its first id, and an empty range at an end of the group, are checked. */
  private async isCredible(method: Method, { first, last, listed }: ListedRange): Promise<boolean> {
    const [sample] = listed;
    if (method === "HEAD") return true;
    if (!sample) {
      const { low, high } = this.selected;
      const ends =
        method === "STAT" ? [] : [...new Set([low, high])].filter((end) => end >= first && end <= last);
      return !((await this.singly("STAT", ends)) ?? (await this.singly("HEAD", ends)))?.length;
    }
    if (this.trusted === method) return true;
    this.trusted = method;
    const [own] = (await this.singly("HEAD", [sample.number])) ?? [];
    if (!own?.id || repairedId(own.id) === repairedId(sample.id) || !isMessageId(sample.id)) return true;
    // It may be the number that is wrong, as when the group has just been renumbered.
    const { block = "" } = await this.login.ask(`HEAD ${sample.id}`, HEAD_FOLLOWS);
    return readId(block) === sample.id;
  }

  /** The number of the first article after `end`: Infinity if there is none, and `end + 1` if the server does not tell. */
  private async nextAfter(group: Octets, end: number): Promise<number> {
    const { login, previous } = this;
    const fromStart = previous === undefined || previous > end;
    // GROUP makes the first article the current one.
    if (fromStart) await login.ask(`GROUP ${group}`);
    let reply = await login.ask(fromStart ? "STAT" : `STAT ${previous}`);
    for (let step = 0; step < MOST_STEPS && reply.code === CODE.articleExists; step++) {
      const number = Number(reply.line.split(/ +/)[1]);
      if (number > end) return number;
      reply = await login.ask("NEXT");
    }
    return reply.code === CODE.noNextArticle ? Infinity : end + 1;
  }

  private linesOf(reply: Reply): Octets[] | undefined {
    if (reply.block !== undefined) return blockLines(reply.block);
    if (NONE_THERE.has(reply.code)) return [];
    if (UNSUPPORTED.has(reply.code)) return undefined;
    throw this.refused(reply);
  }

  private refused(reply: Reply): Error {
    return refusal(this.login.connection, this.settings, reply);
  }
}

function parseOverview(line: Octets): Listed {
  const [number, , , date, id = "", , size = ""] = line.split("\t", 7);
  return {
    number: Number(number),
    id: id.trim(),
    date,
    size: /^\d{1,15}$/.test(size) ? Number(size) : undefined,
  };
}

/** What has no @ in it, such as <0>, stands in for an id that the server does not know. */
function isListedWell(id: Octets): boolean {
  return isMessageId(id) && id.includes("@");
}
