// A source of type "server": a reader server that cancels, renumbers, gains groups and goes away.
import { GROUPS, namesOf, WILDMATS } from "./articles.ts";
import { Listener } from "./listener.ts";
import { serveReader } from "./reader-server.ts";
import { Source } from "./source.ts";

const LONG_AGO = { Date: "Mon, 01 Jan 2001 00:00:00 GMT" };

export class Server extends Source {
  weights = { arrive: 10, cancel: 3, renumber: 2, gainGroup: 1, goDown: 1.5, comeUp: 3 };
  wildmats = ["*", "*", "comp.*", "rec.*,alt.*", "*,!rec.*"];
  groups = new Map(
    ["comp.lang.c", "rec.arts", "alt.test"].map((name) => [name, { articles: new Map(), next: 1 }]),
  );
  listener = new Listener();
  /** The groups that a running process has ever been configured to take. */
  everWanted = new Set();
  /** The groups in which the program certainly has a place. */
  placed = new Set();
  /** With start = "now": by article, the groups that had a place when it came. */
  afterPlace = new Map();
  /** By article: when the numbers that told it from the old ones were destroyed. */
  renumbered = new Map();

  constructor(name, site, dice) {
    super(name, site);
    this.start = dice.chance(0.35) ? "now" : "oldest";
    this.mayBeTwice = this.start === "oldest";
    this.about = `start = ${this.start}`;
  }

  async open() {
    this.url = await this.listener.listen((socket) => serveReader(socket, this.groups));
  }

  get troubled() {
    return Boolean(this.listener.outage);
  }

  keys({ groups }) {
    return { type: "server", url: this.url, groups, start: this.start, interval: "400ms" };
  }

  isAt(place) {
    return new RegExp(`:${new URL(this.url).port}\\b`).test(place);
  }

  selects(table, article) {
    return WILDMATS[table.groups](article.groups);
  }

  configured(tables) {
    if (tables.length === 0) return;
    this.wanted = GROUPS.filter((name) => tables.some(({ groups }) => WILDMATS[groups]([name])));
    for (const name of GROUPS) {
      if (this.wanted.includes(name)) this.everWanted.add(name);
      else {
        // A group that is dropped and taken again may go on from its place, or from now.
        this.placed.delete(name);
        for (const groups of this.afterPlace.values()) groups.delete(name);
      }
    }
  }

  carried() {
    return [...new Set([...this.groups.values()].flatMap(({ articles }) => [...articles.values()]))];
  }

  isOwed(article) {
    return this.start === "oldest" || article.taken || this.afterPlace.get(article).size > 0;
  }

  inSight() {
    return this.troubled ? [] : this.carried().filter((article) => this.isOwed(article));
  }

  seen(articles, whole) {
    super.seen(articles.filter((article) => !this.renumbered.has(article)));
    if (whole && !this.troubled)
      for (const name of this.wanted) if (this.groups.has(name)) this.placed.add(name);
  }

  claim(article) {
    if (!this.inSight().includes(article)) return false;
    return this.renumbered.has(article) ? { unlessGapSince: this.renumbered.get(article) } : true;
  }

  post(dice, groups, headers) {
    const article = this.newArticle(dice, groups, headers);
    article.copies = groups.length;
    article.predatesStart = this.start === "now" && !groups.some((name) => this.everWanted.has(name));
    article.wasAway = this.troubled;
    this.afterPlace.set(article, new Set(groups.filter((name) => this.placed.has(name))));
    const places = groups.map((name) => {
      const group = this.groups.get(name);
      group.articles.set(group.next, article);
      return `${name}:${group.next++}`;
    });
    return `${article.name} (${places.join(" ")})`;
  }

  arrive(dice) {
    const groups = () => dice.some([...this.groups.keys()], dice.chance(0.4) ? 2 : 1);
    return `gets ${Array.from({ length: dice.between(1, 4) }, () => this.post(dice, groups())).join(", ")}`;
  }

  cancel(dice) {
    const held = [...dice.pick([...this.groups.values()]).articles.values()];
    const cancelled = dice.pick([held.slice(-1), held.slice(-2), held.slice(0, 3), dice.some(held, 1)]);
    if (cancelled.length === 0) return;
    for (const { articles } of this.groups.values()) {
      for (const [number, article] of articles) {
        if (!cancelled.includes(article)) continue;
        articles.delete(number);
        // The program may have kept its place by this article.
        this.disturb(articles.values());
      }
    }
    this.mayHaveGap ||= cancelled.some(({ taken }) => !taken);
    return `cancels ${namesOf(cancelled)}`;
  }

  renumber(dice) {
    const name = dice.pick([...this.groups.keys()]);
    const group = this.groups.get(name);
    const articles = [...group.articles.values()];
    const first = dice.pick([
      1,
      1,
      Math.max(1, group.next - articles.length - 2),
      group.next + 1,
      group.next + 5000,
    ]);
    if (articles.every((article, place) => group.articles.get(first + place) === article)) return;
    // Servers are not renumbered under their readers.
    this.listener.goDown(this.listener.outage);
    group.articles = new Map(articles.map((article, place) => [first + place, article]));
    group.next = first + articles.length;
    this.mayHaveGap = true;
    this.disturb(articles);
    for (const article of this.articles) article.wasAway = true;
    if (this.start === "now") {
      // The program may read the group again, or report a gap and start from now once more.
      this.placed.delete(name);
      for (const article of articles) {
        article.predatesStart = false;
        if (!article.taken && !this.renumbered.has(article)) this.renumbered.set(article, Date.now());
      }
    }
    return `renumbers ${name} from ${first}`;
  }

  gainGroup(dice) {
    const name = GROUPS.find((name) => !this.groups.has(name));
    if (!name) return;
    this.groups.set(name, { articles: new Map(), next: dice.pick([1, 700]) });
    const words = Array.from({ length: dice.between(0, 3) }, () => {
      const posted = this.post(dice, [name], LONG_AGO);
      this.articles.at(-1).predatesStart = this.start === "now";
      return posted;
    });
    return `gains the group ${name}${words.length > 0 ? `, with the old articles ${words.join(", ")}` : ""}`;
  }

  goDown(dice) {
    if (this.troubled) return;
    for (const article of this.articles) article.wasAway = true;
    this.listener.goDown(dice.pick(["resets", "says 400"]));
    return `goes down, and ${this.listener.outage}`;
  }

  comeUp() {
    if (!this.troubled) return;
    this.listener.outage = undefined;
    return "is up again";
  }

  mend() {
    return [this.comeUp()];
  }

  close() {
    this.listener.close();
  }
}
