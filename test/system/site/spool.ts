// A source of type "spool": a tree of articles, in which rnews batches also land.
import { existsSync, renameSync, unlinkSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { rnews } from "../../support/files.ts";
import { namesOf } from "./articles.ts";
import { PausedWrite } from "./disk.ts";
import { TREE_WEIGHTS, Tree } from "./tree.ts";

export class Spool extends Tree {
  weights = { ...TREE_WEIGHTS, landBatch: 2, removeBatch: 1, move: 0.3 };
  /** { path, articles } for each rnews batch that is there. */
  batches = [];
  /** Articles that came in a batch. The queue keeps them, so they outlive their file. */
  batched = new Set();

  keys() {
    return { type: "spool", path: this.root, settle: "20ms", interval: "400ms" };
  }

  ensureDirectory(dice) {
    return !existsSync(this.root) && this.remount(dice);
  }

  wholeBatches() {
    return this.batches.filter(({ path }) => this.reachable(path) && this.writing?.name !== path);
  }

  inSight() {
    const articles = this.links
      .filter(({ path, article }) => this.holds(path, article))
      .map(({ article }) => article);
    return [...new Set(articles), ...this.wholeBatches().flatMap((batch) => batch.articles)];
  }

  claim(article) {
    if (this.batched.has(article))
      return article.taken || this.wholeBatches().some(({ articles }) => articles.includes(article));
    return this.links.some((link) => link.article === article && this.holds(link.path, article));
  }

  /** Under the first name that is free, so that names come round again. */
  landBatch(dice) {
    const path = ["a", "b", "c"]
      .map((letter) => `incoming/${letter}`)
      .find((name) => !this.batches.some((batch) => batch.path === name));
    if (!path || !this.reachable(path)) return;
    const articles = Array.from({ length: dice.between(1, 5) }, () => this.newArticle(dice));
    const [plain, packed] = [Buffer.from(rnews(articles.map(({ text }) => text))), dice.chance(0.3)];
    const bytes = packed ? gzipSync(plain) : plain;
    for (const article of articles) this.batched.add(article);
    this.batches.push({ path, articles });
    const words = `the ${packed ? "gzipped " : ""}rnews batch ${path}, with ${namesOf(articles)}`;
    if (this.writing || dice.chance(0.7)) {
      this.store(path, bytes, articles, dice);
      return `gets ${words}`;
    }
    const [cut, staysOpen] = [dice.between(0, bytes.length - 1), dice.chance(0.5)];
    this.writing = { name: path, write: new PausedWrite(join(this.root, path), bytes, cut, staysOpen) };
    this.disturb(articles);
    return `gets ${cut} of the ${bytes.length} bytes of ${words}, left ${staysOpen ? "open" : "closed"}`;
  }

  removeBatch() {
    const batch = this.wholeBatches().find(({ articles }) => articles.every(({ taken }) => taken));
    if (!batch) return;
    unlinkSync(join(this.root, batch.path));
    this.batches.splice(this.batches.indexOf(batch), 1);
    return `loses the batch ${batch.path}, which has been read`;
  }

  unmount(dice) {
    const words = super.unmount(dice);
    if (words && this.away.directory === "") this.disturb(this.batched);
    return words;
  }

  /** The whole tree gets another name for good, and feeds.toml follows. */
  move() {
    if (this.troubled) return;
    this.unsettle(this.links);
    renameSync(this.root, `${this.root}+`);
    this.root += "+";
    return `is moved to ${this.root.split("/").at(-1)}`;
  }
}
