// Another news server as a source. Only message-ids are queued; an article is fetched when a peer
// wants it. server-marks.ts lists its marks.

import { listItems } from "../../article/headers.ts";
import { repairedId } from "../../article/repair-id.ts";
import { backoff } from "../../base/backoff.ts";
import { sleep } from "../../base/clock.ts";
import { EXIT } from "../../base/errors.ts";
import { type Octets, toOctets, toText } from "../../base/octets.ts";
import { pack, unpack } from "../../base/packed-entries.ts";
import { HOUR, MINUTE, SECOND } from "../../base/units.ts";
import { LinkError } from "../../link/link-error.ts";
import { activeGroups, list } from "../../link/list-command.ts";
import type { Login } from "../../link/login.ts";
import { refusal } from "../../link/refusal.ts";
import { CODE } from "../../nntp/codes.ts";
import { isMessageId, messageIdFault } from "../../nntp/message-id.ts";
import { Wildmat } from "../../nntp/wildmat.ts";
import type { MarkChange } from "../../queue/queue.ts";
import type { RemoteServer } from "../../spool/stores/remote/remote-server.ts";
import { remoteReference } from "../../spool/stores/remote/remote-store.ts";
import { isPlaceholder } from "../housekeeping.ts";
import { type Source, type SourceIntake, type SourceSettings, saveMarks } from "../source.ts";
import { type GroupMark, parseGroupMark } from "./group-mark.ts";
import { DATE_MARGIN, type GroupJob, GroupReader } from "./group-reader.ts";
import { CannotList, type Listed, Lister } from "./lister.ts";
import { CLOCK_MARGIN, formatTime, LONGEST_WILDMAT, parseTime, queries, wildmatOf } from "./newnews.ts";
import {
  type ConfiguredServers,
  type Pattern,
  patternKey,
  patternMark,
  readPatterns,
  serverPrefix,
} from "./server-marks.ts";

/** How often a daemon scans the server, unless `interval` is set. */
const POLL = MINUTE;
/** A renumbering may leave a group's numbers as they were, so each scan checks this many unchanged groups. */
const SPOT_CHECKS = 50;
/** At least this many message-ids are remembered, so that a crosspost is queued once. */
const REMEMBERED = 50_000;
/** How many message-ids from NEWNEWS are committed at a time. */
const PAGE = 10_000;
/** A backfill gives up after this many failures in a row, which take about half a minute. */
const ATTEMPTS = 6;
const ONLY_NEWNEWS = "the server can list articles by NEWNEWS at most";

interface ServerSettings extends Pick<SourceSettings, "scope" | "final" | "interval"> {
  groups: string;
  start: "oldest" | "now";
  /** The only peers that get its articles. */
  peers?: readonly string[];
  /** For a source of feeds.toml: all the servers there. */
  configured?: ConfiguredServers;
}

/** A group as LIST ACTIVE gives it. It has no numbers if the server does not list its groups. */
interface ActiveGroup {
  name: Octets;
  low?: number;
  high?: number;
}

/** What the steps of one scan share. */
interface ServerScan {
  intake: SourceIntake;
  login: Login;
  lister: Lister;
  fresh: boolean;
  /** As they were stored when the scan began. */
  patterns: Pattern[];
}

export class ServerSource implements Source {
  private readonly prefix: Octets;
  private readonly wildmat: Wildmat;
  /** The ids that were queued lately, so that a crosspost is queued once. The second set is dropped first. */
  private recent = [new Set<Octets>(), new Set<Octets>()] as const;
  private pages = 0;

  constructor(
    private readonly server: RemoteServer,
    private readonly settings: ServerSettings,
  ) {
    // Without the groups, so that adding some does not start the others over.
    this.prefix = serverPrefix(settings.scope, { url: server.url, peers: settings.peers });
    this.wildmat = new Wildmat(settings.groups);
  }

  async scan(intake: SourceIntake, fresh: boolean = false): Promise<void> {
    await this.settings.configured?.handOver(intake);
    for (let failures = 0; !intake.signal.aborted; ) {
      const { pages } = this;
      const login = this.server.login(intake.signal);
      try {
        await login.run(() => this.pull(intake, login, fresh));
        intake.report.looked();
        return await login.connection.quit();
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        if (intake.signal.aborted) return;
        failures = this.pages > pages ? 1 : failures + 1;
        const last = error.lasting || failures >= (this.settings.final ? ATTEMPTS : 1);
        const code = error.kind === "credentials" ? EXIT.credentials : EXIT.workRemains;
        if (last) {
          intake.unreadable(this.server.url, error.message, code);
          return intake.report.looked();
        }
        intake.log[failures === 1 ? "warn" : "debug"](`${this.server.url}: ${error.message}; trying again`);
        await sleep(backoff(failures, 30 * SECOND), intake.signal);
      }
    }
  }

  async follow(intake: SourceIntake): Promise<void> {
    for (let fresh = false; !intake.signal.aborted; fresh = true) {
      await this.scan(intake, fresh);
      await sleep(this.settings.interval ?? POLL, intake.signal);
    }
  }

  private async pull(intake: SourceIntake, login: Login, fresh: boolean): Promise<void> {
    const { groups } = this.settings;
    const time = Date.now();
    const patterns = readPatterns(intake.marks, this.prefix);
    const scan = { intake, login, lister: new Lister(login, this.server.settings), fresh, patterns };
    try {
      await this.pullByNumber(scan);
    } catch (error) {
      if (!(error instanceof CannotList)) throw error;
      await this.pullByDate(scan);
    }
    if (!intake.signal.aborted && Math.abs(time - (this.lastScanTime(scan) ?? 0)) > HOUR)
      await saveMarks(intake, [patternMark(this.prefix, { groups, time })]);
  }

  private lastScanTime({ patterns }: ServerScan): number | undefined {
    return patterns.find(({ groups }) => groups === this.settings.groups)?.time;
  }

  private async pullByNumber(scan: ServerScan): Promise<void> {
    const { intake, login } = scan;
    const groups = await this.groups(intake, login);
    if (this.settings.start === "now") await this.startNow(scan, groups);
    let barred = 0;
    const firstChecked = Math.floor(Math.random() * groups.length);
    for (const [position, named] of groups.entries()) {
      if (intake.signal.aborted) return;
      const mark = parseGroupMark(intake.marks.get(this.keyOf(named.name)));
      const unchanged = mark?.active === activeOf(named) && !mark.holes?.length;
      if (unchanged && (position + firstChecked) % groups.length >= SPOT_CHECKS) continue;
      if (!(await this.pullGroup(scan, named, mark))) barred++;
    }
    if (barred < groups.length) return;
    const what = groups.length === 0 ? "it has" : "it lets us read";
    intake.unreadable(
      this.server.url,
      `${what} no group that matches ${this.settings.groups}`,
      EXIT.noSource,
    );
  }

  /** Gives a mark to each group that has none, in one commit, so that an interruption cannot move the start. */
  private async startNow(scan: ServerScan, groups: ActiveGroup[]): Promise<void> {
    const { intake, lister, patterns } = scan;
    const wildmats = patterns.map(({ groups, time }) => ({ wildmat: new Wildmat(groups), time }));
    const changes: MarkChange[] = [];
    for (const named of groups) {
      const key = this.keyOf(named.name);
      if (intake.marks.get(key) !== undefined) continue;
      const { low = 0, high } =
        named.high === undefined ? ((await lister.select(named.name)) ?? named) : named;
      if (high === undefined) continue;
      // If an earlier scan would have read this group, it has appeared on the server since. The server may
      // have had it all along and hidden it from us, so its old articles are left out by their dates.
      const asked = wildmats.find(({ wildmat }) => wildmat.judge(named.name) === "yes");
      const mark: GroupMark = asked
        ? { high: 0, old: [high, asked.time - DATE_MARGIN] }
        : { high: Math.max(high, low - 1), low };
      changes.push([key, JSON.stringify(mark)]);
    }
    if (this.lastScanTime(scan) === undefined)
      changes.push(patternMark(this.prefix, { groups: this.settings.groups, time: Date.now() }));
    if (changes.length > 0) await saveMarks(intake, changes);
  }

  private async groups(intake: SourceIntake, login: Login): Promise<ActiveGroup[]> {
    const patterns = toOctets(this.settings.groups);
    // Old servers take one pattern at most, and none takes INN's additions.
    const { lines, reply } = await list(
      login,
      "ACTIVE",
      patterns.length <= LONGEST_WILDMAT && /^[^,!@[\\\s]+$/.test(patterns) ? patterns : undefined,
    );
    if (lines) return activeGroups(lines).filter(({ name }) => this.wildmat.judge(name) === "yes");
    const code = Number.parseInt(reply, 10);
    if (code === CODE.authenticationRequired)
      throw refusal(login.connection, this.server.settings, { code, line: reply });
    intake.log.debug(`${this.server.url} lists no groups: ${login.connection.quote(reply)}`);
    if (/[*?!@[\\]/.test(patterns)) throw new CannotList();
    return listItems(patterns).map((name) => ({ name }));
  }

  /** Resolves to whether the server lets us read it. */
  private async pullGroup(
    scan: ServerScan,
    named: ActiveGroup,
    stored: GroupMark | undefined,
  ): Promise<boolean> {
    const { intake, lister, fresh } = scan;
    const { name } = named;
    const group = await lister.select(name);
    if (!group) {
      intake.log.warn(`${this.server.url} does not let us read ${toText(name)}`);
      return false;
    }
    const [key, place] = [this.keyOf(name), `${this.server.url} ${toText(name)}`];
    const job: GroupJob = {
      ...{ name, group, lister, signal: intake.signal },
      since:
        this.settings.start === "now"
          ? (this.lastScanTime(scan) ?? scan.patterns[0]?.time ?? Date.now())
          : undefined,
      add: async (listed, mark) => {
        const text = JSON.stringify(mark);
        if (listed.length > 0 || text !== intake.marks.get(key))
          await this.add(intake, listed, name, [[key, text]], fresh);
      },
      gap: (cause) => intake.gap(place, cause),
      note: (what) => intake.log.info(`${place} ${what}`),
    };
    // nnrpd with nfsreader holds back the newest articles from GROUP, though not from LIST.
    const whole = named.high !== undefined && named.high <= Math.max(group.high, stored?.high ?? 0);
    await new GroupReader(job, stored).read(whole ? activeOf(named) : undefined);
    return true;
  }

  /** RFC 3977, 7.5: the server's own clock is read first, and is where the next NEWNEWS starts. */
  private async pullByDate({ intake, login, lister, fresh, patterns }: ServerScan): Promise<void> {
    const { prefix } = this;
    const { groups, start } = this.settings;
    const told = parseTime(/^111 +(\d{14})/.exec((await login.ask("DATE")).line)?.[1] ?? "");
    const ours = Date.now();
    const now = Number.isNaN(told) ? ours - CLOCK_MARGIN : told;
    if (wildmatOf(groups).length > LONGEST_WILDMAT) {
      const why = `${ONLY_NEWNEWS}, which takes ${LONGEST_WILDMAT} bytes of groups; name fewer at a time`;
      throw new LinkError("protocol", why, true);
    }
    const key = patternKey(prefix, "d", groups);
    const mark: MarkChange = [key, `${formatTime(now)} ${ours}`];
    const asked = queries({ marks: intake.marks, prefix, groups, patterns, start, now });
    // The start stands even if this scan is interrupted.
    if (asked[0]?.since === now && intake.marks.get(key) === undefined) await saveMarks(intake, [mark]);
    for (const { wildmat, since } of asked) {
      const time = formatTime(since);
      const ids = await lister.lines(
        `NEWNEWS ${wildmat} ${time.slice(0, 8)} ${time.slice(8)} GMT`,
        CODE.newNewsFollows,
      );
      if (!ids) throw new LinkError("protocol", whyUnlisted(wildmat), true);
      for (let at = 0; at < ids.length && !intake.signal.aborted; at += PAGE) {
        const listed = ids.slice(at, at + PAGE).map((id) => ({ number: 0, id: id.trim() }));
        await this.add(intake, listed, undefined, [], fresh);
      }
    }
    if (!intake.signal.aborted) await saveMarks(intake, [mark]);
  }

  private keyOf(group: Octets): Octets {
    return `${this.prefix}g${group}`;
  }

  private async add(
    intake: SourceIntake,
    listed: Listed[],
    group: Octets | undefined,
    marks: MarkChange[],
    fresh: boolean,
  ): Promise<void> {
    const { url } = this.server;
    const where = group === undefined ? "NEWNEWS" : toText(group);
    const named = intake.repair
      ? listed.map((article) => ({ ...article, id: repairedId(article.id) || article.id }))
      : listed;
    const articles = named.filter(({ id, number }) => {
      if (isMessageId(id)) return !isPlaceholder(id) && !this.recent.some((ids) => ids.has(id));
      intake.invalid(
        `${url} ${where}:${number}`,
        `its message-id ${toText(id.slice(0, 80))} ${messageIdFault(id)}`,
      );
      return false;
    });
    const ids = articles.map(({ id }) => id);
    const references = articles.map(({ size, number }) =>
      remoteReference(size, group === undefined ? undefined : { group, number }),
    );
    const entries = pack(ids, references);
    await intake.add({ origin: { root: "", format: "wire", server: url }, entries, marks, fresh });
    if (this.recent[0].size > REMEMBERED) this.recent = [new Set(), this.recent[0]];
    // V8 keeps a whole string alive for each slice of it, and the ids as listed are slices of the overview.
    for (const id of unpack(entries).ids) this.recent[0].add(id);
    this.pages++;
  }
}

function activeOf({ low, high }: ActiveGroup): string {
  return `${low}-${high}`;
}

function whyUnlisted(wildmat: Octets): string {
  if (/^!|[[\\]/.test(wildmat)) return `${ONLY_NEWNEWS}; try groups without [, \\ or a ! at the start`;
  return "the server lists the articles of a group by none of the commands for that; is it a reader server?";
}
