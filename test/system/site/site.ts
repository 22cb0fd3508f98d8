// One news site, living through the events of one seed while `run` and `daemon` come and go.
import { mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { range } from "../../support/files.ts";
import { sleep } from "../../support/wait.ts";
import { Configuration } from "./configuration.ts";
import { Diablo } from "./diablo.ts";
import { diceFor } from "./dice.ts";
import { List } from "./list.ts";
import { Oracle } from "./oracle.ts";
import { Peer } from "./peer.ts";
import { Program } from "./program.ts";
import { Server } from "./server.ts";
import { Spool } from "./spool.ts";

/** Only ends a wait that would otherwise last for ever. */
const PATIENCE = 1000 * Number(process.env.SITE_PATIENCE ?? 240);
const KINDS = { spool: Spool, list: List, server: Server, diablo: Diablo };
const [EXIT_NO_SOURCE, EXIT_IO, EXIT_WORK_REMAINS] = [66, 74, 75];

/** Ends a site's life early, since the oracle has found a fault. */
class Failed extends Error {}

export class Site {
  /** What happened, with the program's log in between. */
  steps = [];
  oracle = new Oracle(this);
  sources = [];
  program = undefined;
  everKilled = false;
  rolls = 0;

  /** `peers` replaces the model's own. With `everyEvent`, no kind of event is left out. */
  constructor(seed, { peers, everyEvent = false } = {}) {
    this.seed = seed;
    this.everyEvent = everyEvent;
    this.directory = mkdtempSync(join(tmpdir(), "newspump-site-"));
    this.attic = join(this.directory, "attic");
    this.peers = peers ?? ["alpha", "beta", "gamma"].map((name) => new Peer(name, this.dice()));
    mkdirSync(this.attic);
  }

  dice() {
    return diceFor(this.seed, this.rolls++);
  }

  note(who, words) {
    if (words) this.steps.push(`${who}: ${words}`);
  }

  /** Lets the times of files move on, as they do between any two things that happen at a real site. */
  tick() {
    return sleep(12);
  }

  /** Returns the faults. `life` is what happens between the start and the last runs. */
  async live(life = () => this.usualLife()) {
    try {
      await this.open();
      await life();
      await this.settle();
    } catch (error) {
      if (!(error instanceof Failed)) this.oracle.fault("error in the model", error.stack);
    } finally {
      if (this.program?.child.kill("SIGKILL")) await this.program.ended;
      for (const peer of this.peers) this.oracle.checkPeer(peer);
      for (const part of [...this.sources, ...this.peers]) part.close();
      if (process.env.SITE_KEEP) this.note("kept", this.directory);
      else rmSync(this.directory, { recursive: true, force: true });
    }
    return this.oracle.faults;
  }

  async open() {
    const dice = this.dice();
    const names = dice.some(["spool1", "list1", "server1", "diablo1"], 1);
    for (const name of ["spool1", "list1", "list2", "server1", "diablo1"])
      if (!names.includes(name)) names.push(name);
    this.sources = names.map((name) => new KINDS[name.slice(0, -1)](name, this, this.dice()));
    for (const part of [...this.sources, ...this.peers]) {
      await part.open?.();
      this.note(part.name, part.about);
    }
    this.configuration = new Configuration(this, dice);
    await this.reconfigure();
    // Each seed leaves out some kinds of event, so that the others have room to show their effects.
    this.events = [...this.sources, this.configuration].flatMap((part) =>
      Object.entries(part.weights)
        .filter(([name]) => name === "arrive" || this.everyEvent || dice.chance(0.7))
        .map(([name, weight]) => ({ part, weight, happen: (dice) => part[name](dice) })),
    );
    for (const peer of this.peers) {
      const happen = (dice) => (peer.isUp ? peer.goDown(dice) : peer.comeUp());
      this.events.push({ part: peer, weight: 2.5, happen });
    }
    for (const source of this.sources) this.note(source.name, source.arrive(dice));
    // Most faults need a backlog.
    for (const peer of this.peers.slice(1))
      if (dice.chance(0.4)) this.note(peer.name, await peer.goDown(dice));
  }

  async usualLife() {
    const dice = this.dice();
    // Starting a process is most of what a seed costs.
    const processes = dice.pick([1, 2, 2, 3]);
    const first = processes === 1 ? "daemon" : dice.pick(["run", "run", "daemon"]);
    const later = range(processes - 1).map(() => dice.pick(["run", "run", "daemon", "daemon", "cut run"]));
    for (const kind of [first, ...later]) {
      if (kind === "run") await this.run();
      else if (kind === "daemon") await this.daemon(dice.between(10, 35));
      else await this.cutRun();
      await this.happen(dice.between(8, 30));
    }
  }

  async happen(count) {
    for (let left = count; left > 0; ) {
      const dice = this.dice();
      const { part, happen } = dice.weighted(this.events);
      const words = await happen(dice);
      if (!words) continue;
      left--;
      this.note(part.name, words);
      await this.reconfigure(part === this.configuration);
      // A daemon sees some states and misses others.
      await (this.program?.command === "daemon" && dice.chance(0.25)
        ? sleep(dice.between(30, 500))
        : this.tick());
    }
  }

  /** Writes feeds.toml if it has to change, and has a daemon read it. */
  async reconfigure(always = false) {
    const changed = this.configuration.write();
    this.note("feeds.toml", changed?.toString());
    const { program } = this;
    if (!program || !(changed || always)) return;
    // A `run` may not have read the file yet.
    this.oracle.configured(this.configuration.version);
    if (program.command !== "daemon") return;
    const reloads = program.count(/ reloaded, /g);
    this.signal("SIGHUP");
    await this.expect(() => program.count(/ reloaded, /g) > reloads, "reload");
  }

  start(command, ...flags) {
    this.note("newspump", `${command} starts`);
    this.forgetters = this.peers.map((peer) => peer.watchSessions());
    this.oracle.configured(this.configuration.version);
    this.program = new Program([command, "-c", this.configuration.path, ...flags], (line) => {
      this.steps.push(`    | ${line.replaceAll(`${this.directory}/`, "")}`);
      this.oracle.logged(line);
    });
    return this.program;
  }

  signal(name) {
    this.note("newspump", `gets ${name}`);
    for (const peer of this.peers) peer.interrupt();
    this.program.child.kill(name);
  }

  /** Whether the condition came true while the program lived. */
  async waitFor(condition) {
    for (const deadline = performance.now() + PATIENCE; !(await condition()); await sleep(40))
      if (!this.program.running || performance.now() > deadline) return condition();
    return true;
  }

  async expect(condition, deed) {
    if (await this.waitFor(condition)) return;
    const { command, running, code } = this.program;
    this.oracle.fault(
      running ? "hang" : "exit",
      `${command} did not ${deed}${running ? "" : `, but ended with ${code}`}`,
    );
    throw new Failed();
  }

  /** Waits for the program to end in one of these ways. */
  async end(...codes) {
    const { program } = this;
    await this.expect(() => !program.running, "end");
    this.note("newspump", `${program.command} ends with ${program.code}`);
    if (typeof program.code === "string") {
      this.everKilled = true;
      for (const forget of this.forgetters) forget();
    }
    this.program = undefined;
    this.oracle.configured(undefined);
    if (codes.includes(program.code)) return program.code;
    this.oracle.fault("exit", `${program.command} ended with ${program.code}`);
    throw new Failed();
  }

  async refresh() {
    for (const peer of this.peers) await peer.refresh();
  }

  /** A `run` during which nothing else happens. Returns its exit code. */
  async run() {
    const { version } = this.configuration;
    const away = this.sources.some(({ troubled }) => troubled) ? [EXIT_NO_SOURCE, EXIT_IO] : [];
    this.start("run");
    const code = await this.end(0, EXIT_WORK_REMAINS, ...away);
    this.oracle.sawEverything(version);
    await this.refresh();
    if (code === 0) {
      const due = this.oracle.due(version).filter(({ claim }) => claim === true);
      this.oracle.expectArrived(due, "lost", "after a run that ended with 0");
      if (this.oracle.faults.length > 0) throw new Failed();
    }
    return code;
  }

  /** A `run` that is stopped or killed at one of its first offers, while the site goes on. */
  async cutRun() {
    const dice = this.dice();
    const signal = dice.pick(["SIGKILL", "SIGKILL", "SIGTERM"]);
    let offers = dice.between(1, 25);
    this.start("run");
    for (const peer of this.peers) peer.onOffer = () => --offers === 0 && this.program && this.signal(signal);
    await this.happen(dice.between(0, 8));
    await this.end(0, EXIT_WORK_REMAINS, EXIT_NO_SOURCE, EXIT_IO, signal);
    offers = 0;
  }

  async daemon(events) {
    const dice = this.dice();
    for (const source of this.sources) this.note(source.name, source.ensureDirectory(dice));
    const program = this.start("daemon");
    await this.expect(() => program.count(/ feeding \d+ peer/g) > 0, "start");
    for (let left = events; left > 0; ) {
      const count = Math.min(left, dice.between(3, 15));
      if (dice.chance(0.7)) await this.catchUp();
      await this.happen(count);
      left -= count;
    }
    if (dice.chance(0.4)) await this.catchUp();
    const signal = dice.pick(["SIGKILL", "SIGTERM", "SIGINT"]);
    this.signal(signal);
    await this.end(signal === "SIGKILL" ? signal : 0);
  }

  /** Waits until the daemon has delivered what it has no reason to put off. */
  async catchUp() {
    const due = this.oracle
      .due(this.configuration.version)
      .filter(({ article, claim }) => claim === true && !article.wasAway);
    const arrived = async () => {
      await this.refresh();
      return due.every(({ article, peer }) => peer.articles.has(article.id));
    };
    if (!(await this.waitFor(arrived))) {
      await this.expect(() => this.program.running, "go on");
      this.oracle.expectArrived(due, "stalled", "though a daemon is running");
      throw new Failed();
    }
    this.note("newspump", "has caught up");
    for (const source of this.sources.filter(({ tables }) => tables.length === 1))
      source.seen(
        due.filter((entry) => entry.source === source).map(({ article }) => article),
        false,
      );
  }

  async mend() {
    for (const source of this.sources)
      for (const words of source.mend(this.dice())) this.note(source.name, words);
    for (const peer of this.peers) if (!peer.isUp) this.note(peer.name, await peer.comeUp());
    this.configuration.mend();
    await this.reconfigure();
  }

  /** Brings everything back, runs until all is settled, and has the oracle judge the result. */
  async settle() {
    await this.mend();
    // Entries that were put off may not be due yet.
    for (
      const deadline = performance.now() + PATIENCE;
      (await this.run()) === EXIT_WORK_REMAINS;
      await sleep(3000)
    ) {
      if (performance.now() < deadline) continue;
      this.oracle.fault("never settles", "with everything back, run still ends with 75");
      break;
    }
    const before = this.peers.map(({ offers }) => offers.length);
    await this.run();
    for (const [place, { name, offers }] of this.peers.entries()) {
      const ids = new Set(offers.slice(before[place]).map(({ id }) => id));
      const history = (id) =>
        `${id} (${offers.flatMap((offer) => (offer.id === id ? offer.verb : [])).join(" ")})`;
      if (ids.size > 0)
        this.oracle.fault("never quiet", `a last run offered ${name} ${[...ids].map(history).join(", ")}`);
    }
    const status = this.start("status", "--json");
    await this.end(0);
    this.oracle.checkStatus(JSON.parse(status.stdout), this.everKilled);
    this.oracle.expectArrived(this.oracle.due(this.configuration.version), "lost", "in the end");
  }

  /** The faults, and the steps that led to them. */
  toString() {
    const faults = this.oracle.faults.map(({ kind, text }) => `  ${kind}: ${text}`);
    return [`seed ${this.seed}:`, ...faults, "Steps:", ...this.steps.map((step) => `  ${step}`)].join("\n");
  }
}
