// A source of type "diablo": a server that stores articles many to a file, and writes a queue file for each
// peer. dspoolout rotates those, and may remove old ones unread.
//
// A queue file is { name, articles, fd, removed }. It has an fd while Diablo has it open.
import {
  appendFileSync,
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  renameSync,
  rmSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { STORE_KINDS, storeArticle } from "../../support/diablo.ts";
import { range } from "../../support/files.ts";
import { namesOf } from "./articles.ts";
import { Unmounted } from "./disk.ts";
import { Source } from "./source.ts";

export class Diablo extends Source {
  weights = { arrive: 12, rotate: 5, flush: 4, removeOldest: 0.5, expire: 1, unmount: 1, remount: 3 };
  directories = 1;
  /** { part, disk } while the spool or the dqueue directory is unmounted. */
  away = undefined;

  constructor(name, site) {
    super(name, site);
    [this.root, this.dqueue] = ["spool", "dqueue"].map((part) => join(site.directory, name, part));
    for (const directory of [join(this.root, "D.0"), this.dqueue]) mkdirSync(directory, { recursive: true });
    this.labels = site.peers.map(({ name }) => ({ name, files: [], next: 0, known: false }));
  }

  get troubled() {
    return this.away !== undefined;
  }

  keys() {
    return { type: "diablo", path: this.dqueue, spool_root: this.root, interval: "300ms" };
  }

  arrive(dice) {
    if (this.away) return;
    const articles = range(dice.between(1, 5)).map(() => this.newArticle(dice));
    for (const article of articles) {
      article.directory = `D.${this.directories}`;
      const line = storeArticle(
        this.root,
        `${article.directory}/B.${dice.between(1, 3)}`,
        article.text,
        dice.pick(STORE_KINDS),
      );
      for (const label of this.labels) {
        if (label.files.at(-1)?.fd === undefined) this.reopen(label);
        const file = label.files.at(-1);
        appendFileSync(file.fd, line);
        file.articles.push(article);
      }
    }
    return `stores ${namesOf(articles)}`;
  }

  reopen(label) {
    if (label.files.at(-1)?.name !== label.name) label.files.push({ name: label.name, articles: [] });
    label.files.at(-1).fd = openSync(join(this.dqueue, label.name), "a");
  }

  /** Until the flush, Diablo goes on writing to the renamed files. */
  rotate(dice) {
    if (this.away) return;
    for (const label of this.labels) {
      const live = label.files.at(-1);
      if (live?.name !== label.name) continue;
      live.name = `${label.name}.S${String(label.next++).padStart(5, "0")}`;
      renameSync(join(this.dqueue, label.name), join(this.dqueue, live.name));
      writeFileSync(join(this.dqueue, `.${label.name}.seq`), `0 ${label.next} 0\n`);
    }
    return `the queue files are rotated${dice.chance(0.6) ? `, and ${this.flush()}` : ""}`;
  }

  flush() {
    for (const file of this.labels.flatMap(({ files }) => files)) {
      if (file.fd !== undefined) closeSync(file.fd);
      file.fd = undefined;
    }
    return "Diablo is flushed";
  }

  /** As for maxqueue. The choice does not depend on whether the program has removed the file already. */
  removeOldest(dice) {
    const label = dice.pick(this.labels);
    const file = label.files.find(({ removed }) => !removed);
    if (this.away || !file || file.name === label.name || file.fd !== undefined) return;
    file.removed = Date.now();
    file.unnoticed = !label.known;
    this.mayHaveGap = true;
    rmSync(join(this.dqueue, file.name), { force: true });
    return `${file.name} is removed`;
  }

  expire() {
    if (this.away) return;
    const directory = `D.${this.directories++}`;
    for (const article of this.articles) article.expired ||= article.directory === directory;
    rmSync(join(this.root, directory), { recursive: true, force: true });
    return `${directory} expires`;
  }

  unmount(dice) {
    if (this.away) return;
    this.flush();
    const part = dice.pick(["root", "dqueue"]);
    this.away = { part, disk: new Unmounted(this[part], this.site.attic, dice) };
    for (const article of this.articles) article.wasAway = true;
    this.disturb(this.articles);
    // A look that is under way sees its files go.
    this.mayHaveGap ||= part === "dqueue";
    return `its ${part} is unmounted, leaving ${this.away.disk.leaves}`;
  }

  remount(dice) {
    const { away } = this;
    this.away = undefined;
    return away && `its ${away.part} ${away.disk.restore(dice)}`;
  }

  ensureDirectory(dice) {
    return !existsSync(this.dqueue) && this.remount(dice);
  }

  inSight() {
    return this.away ? [] : this.articles.filter(({ expired }) => !expired);
  }

  seen(articles, whole) {
    if (this.away || !whole) return;
    const { version } = this.site.configuration;
    const read = this.labels.filter(({ name }) =>
      version.audience(this, this.articles[0] ?? {})?.includes(name),
    );
    for (const label of read) label.known = true;
    // Each label is read by itself, so an article is taken only when the last has been.
    if (read.length === this.labels.length) super.seen(articles);
  }

  claim(article) {
    if (this.away || article.expired) return false;
    const removed = this.labels
      .flatMap(({ files }) => files)
      .filter((file) => file.removed && file.articles.includes(article));
    if (removed.some(({ unnoticed }) => unnoticed)) return false;
    return removed.length === 0 || { unlessGapSince: Math.min(...removed.map((file) => file.removed)) };
  }

  mend(dice) {
    return [this.remount(dice), this.flush()];
  }

  close() {
    this.flush();
  }
}
