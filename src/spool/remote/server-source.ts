// Another news server as a source. Only message-ids are queued; an article is fetched when a peer
// wants it. Its marks, after the source's prefix:
//
//   g GROUP   the highest article number that has been taken in
//   d DIGEST  the server's time at the last NEWNEWS
//   s         present once the first scan is complete

import { listItems } from "../../article/headers.ts";
import { backoff } from "../../base/backoff.ts";
import { sleep } from "../../base/clock.ts";
import { digest } from "../../base/digest.ts";
import { EXIT } from "../../base/errors.ts";
import { type Octets, toOctets, toText } from "../../base/octets.ts";
import { pack } from "../../base/packed.ts";
import { MINUTE, SECOND } from "../../base/units.ts";
import { LinkError } from "../../link/link-error.ts";
import { activeGroups, list } from "../../link/lists.ts";
import { type Login, refusal } from "../../link/login.ts";
import { CODE } from "../../nntp/codes.ts";
import { isMessageId, messageIdFault } from "../../nntp/message-id.ts";
import { Wildmat } from "../../nntp/wildmat.ts";
import type { MarkChange } from "../../queue/queue.ts";
import { remoteReference } from "../reference.ts";
import { type Intake, markPrefix, type Source, type SourceSettings, saveMarks } from "../sources/source.ts";
import { CannotList, type Listed, Lister } from "./lister.ts";
import type { RemoteServer } from "./server.ts";

const POLL = MINUTE;
const FIRST_STEP = 2000;
/** Over gaps in the numbering the step grows, but never to more than one reply can hold. */
const LONGEST_STEP = 64_000;
const REMEMBERED = 50_000;
const PAGE = 10_000;
/** A backfill tries a server that fails this often in a row: for about half a minute. */
const ATTEMPTS = 6;
/** RFC 3977, 3.1 allows a command 497 octets of arguments, and NEWNEWS needs 20 for its time. */
const LONGEST_WILDMAT = 477;
const ONLY_NEWNEWS = "the server can list articles by NEWNEWS at most";

export interface ServerSettings extends Pick<SourceSettings, "scope" | "final" | "interval"> {
  groups: string;
  start: "oldest" | "now";
}

export class ServerSource implements Source {
  private readonly prefix: Octets;
  private readonly wildmat: Wildmat;
  /** So that a crosspost is queued once: the newer ids, then the older. */
  private recent = [new Set<Octets>(), new Set<Octets>()] as const;
  private pages = 0;

  constructor(
    private readonly server: RemoteServer,
    private readonly settings: ServerSettings,
  ) {
    // Without the groups, so that adding some does not start the others over.
    this.prefix = markPrefix(settings, `server ${toOctets(server.url)}`);
    this.wildmat = new Wildmat(settings.groups);
  }

  async scan(intake: Intake, fresh: boolean = false): Promise<void> {
    for (let failures = 0; !intake.signal.aborted; ) {
      const { pages } = this;
      const login = this.server.login(intake.signal);
      try {
        await login.run(() => this.pull(intake, login, fresh));
        return await login.connection.quit();
      } catch (error) {
        if (!(error instanceof LinkError)) throw error;
        if (intake.signal.aborted) return;
        failures = this.pages > pages ? 1 : failures + 1;
        const last = error.lasting || failures >= (this.settings.final ? ATTEMPTS : 1);
        const code = error.kind === "credentials" ? EXIT.credentials : EXIT.workRemains;
        if (last) return intake.unreadable(this.server.url, error.message, code);
        intake.log[failures === 1 ? "warn" : "debug"](`${this.server.url}: ${error.message}; trying again`);
        await sleep(backoff(failures, 30 * SECOND), intake.signal);
      }
    }
  }

  async follow(intake: Intake): Promise<void> {
    for (let fresh = false; !intake.signal.aborted; fresh = true) {
      await this.scan(intake, fresh);
      await sleep(this.settings.interval ?? POLL, intake.signal);
    }
  }

  private async pull(intake: Intake, login: Login, fresh: boolean): Promise<void> {
    const lister = new Lister(login, this.server.settings);
    const started = `${this.prefix}s`;
    const skipsOld = this.settings.start === "now" && intake.marks.get(started) === undefined;
    try {
      const groups = await this.groups(intake, login);
      if (groups.length === 0)
        intake.log.warn(`${this.server.url} has no group that matches ${this.settings.groups}`);
      for (const { name, high } of groups) {
        const mark = intake.marks.get(`${this.prefix}g${name}`);
        if (Number(mark) !== high && !intake.signal.aborted)
          await this.pullGroup(intake, lister, name, skipsOld, fresh);
      }
    } catch (error) {
      if (!(error instanceof CannotList)) throw error;
      await this.pullByDate(intake, login, lister, skipsOld, fresh);
    }
    if (skipsOld && !intake.signal.aborted) await saveMarks(intake, [[started, ""]]);
  }

  private async groups(intake: Intake, login: Login): Promise<{ name: Octets; high?: number }[]> {
    const patterns = toOctets(this.settings.groups);
    // Old servers take one pattern at most, and none takes INN's additions.
    const { lines, reply } = await list(
      login,
      "ACTIVE",
      patterns.length <= LONGEST_WILDMAT && /^[^,!@[\\\s]+$/.test(patterns) ? patterns : undefined,
    );
    if (lines) return activeGroups(lines).filter(({ name }) => this.wildmat.judge(name) === "yes");
    if (Number.parseInt(reply, 10) === CODE.authenticationRequired) {
      throw refusal(login.connection, this.server.settings, {
        code: CODE.authenticationRequired,
        line: reply,
      });
    }
    intake.log.debug(`${this.server.url} lists no groups: ${login.connection.quote(reply)}`);
    if (/[*?!@[\\]/.test(patterns)) throw new CannotList();
    return listItems(patterns).map((name) => ({ name }));
  }

  private async pullGroup(
    intake: Intake,
    lister: Lister,
    name: Octets,
    skipsOld: boolean,
    fresh: boolean,
  ): Promise<void> {
    const group = await lister.select(name);
    const key = `${this.prefix}g${name}`;
    if (!group) return intake.log.warn(`${this.server.url} does not let us read ${toText(name)}`);
    const mark = Number(intake.marks.get(key) ?? (skipsOld ? group.high : 0));
    if (skipsOld) await saveMarks(intake, [[key, String(mark)]]);
    if (group.count === 0) return;
    // The top also drops when the newest articles are cancelled. Reading again costs only offers.
    if (mark > group.high)
      intake.log.info(`${this.server.url} may have renumbered ${toText(name)}; reading it again`);
    else group.low = Math.max(group.low, mark + 1);

    for (let first = group.low, step = FIRST_STEP; first <= group.high && !intake.signal.aborted; ) {
      const last = Math.min(group.high, first + step - 1);
      const listed = await lister.list(name, first, last);
      // The newest article may be counted before it can be listed, so the mark stops at the last one seen.
      const reached =
        last < group.high ? last : listed.reduce((most, { number }) => Math.max(most, number), first - 1);
      await this.add(intake, listed, toText(name), [[key, String(reached)]], fresh);
      step = listed.length > FIRST_STEP / 4 || lister.slow ? FIRST_STEP : Math.min(LONGEST_STEP, 2 * step);
      first = last + 1;
    }
  }

  /** RFC 3977, 7.5: the server's own clock is read first, and is where the next NEWNEWS starts. */
  private async pullByDate(
    intake: Intake,
    login: Login,
    lister: Lister,
    skipsOld: boolean,
    fresh: boolean,
  ): Promise<void> {
    const key = `${this.prefix}d${digest(toOctets(this.settings.groups))}`;
    const ownTime = new Date(Date.now() - 10 * MINUTE).toISOString().replace(/\D/g, "").slice(0, 14);
    const now = /^111 +(\d{14})/.exec((await login.ask("DATE")).line)?.[1] ?? ownTime;
    const since = intake.marks.get(key) ?? (skipsOld ? now : "19700101000000");
    const wildmat = toOctets(this.settings.groups).replace(/\s/g, "").replaceAll("@", "!");
    if (wildmat.length > LONGEST_WILDMAT) {
      const why = `${ONLY_NEWNEWS}, which takes ${LONGEST_WILDMAT} bytes of groups; name fewer at a time`;
      throw new LinkError("protocol", why, true);
    }
    const ids = await lister.lines(
      `NEWNEWS ${wildmat} ${since.slice(0, 8)} ${since.slice(8)} GMT`,
      CODE.newNewsFollows,
    );
    if (!ids) throw new LinkError("protocol", whyUnlisted(wildmat), true);
    for (let at = 0; at < ids.length && !intake.signal.aborted; at += PAGE) {
      await this.add(
        intake,
        ids.slice(at, at + PAGE).map((id) => ({ number: 0, id: id.trim() })),
        "NEWNEWS",
        [],
        fresh,
      );
    }
    if (!intake.signal.aborted) await saveMarks(intake, [[key, now]]);
  }

  private async add(
    intake: Intake,
    listed: Listed[],
    where: string,
    marks: MarkChange[],
    fresh: boolean,
  ): Promise<void> {
    const { url } = this.server;
    const articles = listed.filter(({ id, number }) => {
      if (isMessageId(id)) return !this.recent.some((ids) => ids.has(id));
      intake.invalid(
        `${url} ${where}:${number}`,
        `its message-id ${toText(id.slice(0, 80))} ${messageIdFault(id)}`,
      );
      return false;
    });
    // Joined and cut again, so that the ids do not keep the whole overview alive.
    const ids =
      articles.length === 0
        ? []
        : articles
            .map(({ id }) => id)
            .join(" ")
            .split(" ");
    const references = articles.map(({ size }) => remoteReference(size));
    await intake.add({
      origin: { root: "", format: "wire", server: url },
      entries: pack(ids, references),
      marks,
      fresh,
    });
    if (this.recent[0].size > REMEMBERED) this.recent = [new Set(), this.recent[0]];
    for (const id of ids) this.recent[0].add(id);
    this.pages++;
  }
}

function whyUnlisted(wildmat: Octets): string {
  if (/^!|[[\\]/.test(wildmat)) return `${ONLY_NEWNEWS}; try groups without [, \\ or a ! at the start`;
  return "the server has no command that lists articles; is it a reader server?";
}
