// A tree of article files in the manner of tradspool: what a spool source reads, and a list points into.
import {
  closeSync,
  existsSync,
  linkSync,
  mkdirSync,
  openSync,
  readSync,
  renameSync,
  rmdirSync,
  symlinkSync,
  unlinkSync,
  writeFileSync,
} from "node:fs";
import { dirname, join, relative } from "node:path";
import { put } from "../../support/files.ts";
import { GROUPS, namesOf } from "./articles.ts";
import { PausedWrite, Unmounted } from "./disk.ts";
import { Source } from "./source.ts";

const directoryOf = (group) => group.replaceAll(".", "/");
const isUnder = (path, directory) => directory === "" || path.startsWith(`${directory}/`);

export const TREE_WEIGHTS = {
  arrive: 10,
  startWriting: 2,
  finishWriting: 2,
  expireLinks: 3,
  expireGroup: 1,
  reuseNames: 3,
  unmount: 2,
  remount: 3,
  renameGroup: 1,
};

export class Tree extends Source {
  /** { path, article, symbolic } for each name that exists, with paths from the root. */
  links = [];
  /** The links that have expired, and whose names are free. */
  expired = [];
  numbers = new Map();
  /** { directory, disk } while the root, as "", or one hierarchy is away. */
  away = undefined;
  /** The directory of a group, while it has another name. */
  renamed = undefined;
  /** { write, name, done } while a file is half written. */
  writing = undefined;

  constructor(name, site, dice) {
    super(name, site);
    this.root = join(site.directory, name, "articles");
    this.wireFormat = dice.chance(0.3);
    mkdirSync(this.root, { recursive: true });
  }

  get troubled() {
    return Boolean(this.away || this.writing);
  }

  /** New links have been made, all to one article. */
  linked(_links, _dice) {}

  /** Whether a reader would now find the whole article under that name. */
  holds(path, article) {
    if (this.writing?.name === article.name || !existsSync(join(this.root, path))) return false;
    const [fd, head] = [openSync(join(this.root, path)), Buffer.alloc(400)];
    readSync(fd, head);
    closeSync(fd);
    return head.includes(article.id);
  }

  reachable(path) {
    return !(this.away && isUnder(path, this.away.directory));
  }

  openGroups() {
    return GROUPS.filter(
      (group) => this.reachable(`${directoryOf(group)}/`) && directoryOf(group) !== this.renamed,
    );
  }

  nextName(group) {
    this.numbers.set(group, (this.numbers.get(group) ?? 0) + 1);
    return `${directoryOf(group)}/${this.numbers.get(group)}`;
  }

  bytesOf(article) {
    return Buffer.from(this.wireFormat ? article.block : article.text);
  }

  /** Most files appear whole and dated long ago. One that is written in place may be seen before and after. */
  store(path, bytes, articles, dice) {
    const file = join(this.root, path);
    mkdirSync(dirname(file), { recursive: true });
    if (dice.chance(0.8)) return renameSync(put(join(this.site.attic, "new"), bytes), file);
    writeFileSync(file, bytes);
    if (this.site.program) this.disturb(articles);
  }

  /** Links the file at `path` into the article's other groups, and returns words for all its names. */
  crosspost(article, path, dice) {
    const symbolic = dice.chance(0.4);
    const links = [{ path, article, symbolic: false }];
    for (const group of article.groups.slice(1)) {
      links.push({ path: this.nextName(group), article, symbolic });
      const [from, to] = [join(this.root, path), join(this.root, links.at(-1).path)];
      mkdirSync(dirname(to), { recursive: true });
      if (symbolic) symlinkSync(relative(dirname(to), from), to);
      else linkSync(from, to);
    }
    this.links.push(...links);
    this.linked(links, dice);
    const size = article.text.length > 50_000 ? `, ${article.text.length} bytes` : "";
    return `${article.name} (${links.map((link) => link.path).join(symbolic ? " <- " : " = ")}${size})`;
  }

  arrive(dice) {
    const open = this.openGroups();
    if (open.length === 0) return;
    const words = Array.from({ length: dice.between(1, 4) }, () => {
      const article = this.newArticle(dice, dice.some(open, dice.chance(0.5) ? 3 : 1));
      const path = this.nextName(article.groups[0]);
      this.store(path, this.bytesOf(article), [article], dice);
      return this.crosspost(article, path, dice);
    });
    return `gets ${words.join(", ")}`;
  }

  /** Every article has a Lines header, so the manual promises that any such pause is noticed. */
  startWriting(dice) {
    const open = this.openGroups();
    if (this.writing || open.length === 0) return;
    const article = this.newArticle(dice, [dice.pick(open)]);
    const [path, bytes] = [this.nextName(article.groups[0]), this.bytesOf(article)];
    const anywhere = dice.between(0, bytes.length - 60);
    const cut = dice.chance(0.4) ? bytes.indexOf("\n", anywhere) + 1 : anywhere;
    const staysOpen = dice.chance(0.4);
    this.writing = {
      name: article.name,
      write: new PausedWrite(join(this.root, path), bytes, cut, staysOpen),
    };
    this.unsettle([{ article }]);
    const words = this.crosspost(article, path, dice);
    return `gets ${cut} of the ${bytes.length} bytes of ${words}, left ${staysOpen ? "open" : "closed"}`;
  }

  finishWriting() {
    const { writing } = this;
    if (!writing) return;
    this.writing = undefined;
    writing.write.finish();
    return `gets the rest of ${writing.name}`;
  }

  /** The articles of these links may now be looked for in vain, or found anew. */
  unsettle(links) {
    const articles = new Set(links.map(({ article }) => article));
    for (const article of articles) article.wasAway = true;
    this.disturb(articles);
  }

  expirable() {
    return this.links.filter(
      ({ path, article }) => this.reachable(path) && article.name !== this.writing?.name,
    );
  }

  expire(links) {
    this.unsettle(links);
    for (const { path } of links) unlinkSync(join(this.root, path));
    this.links = this.links.filter((link) => !links.includes(link));
    this.expired.push(...links);
    return links.map(({ path, article }) => `${path} (${article.name})`).join(", ");
  }

  expireLinks(dice) {
    const links = dice.some(this.expirable().slice(-15), 4);
    return links.length > 0 ? `expires ${this.expire(links)}` : undefined;
  }

  expireGroup(dice) {
    const directory = directoryOf(dice.pick(GROUPS));
    const links = this.links.filter(({ path }) => isUnder(path, directory));
    if (this.writing || links.length === 0 || !this.reachable(`${directory}/`)) return;
    const [words, removes] = [this.expire(links), dice.chance(0.5)];
    if (removes) rmdirSync(join(this.root, directory));
    return `expires all of ${directory}${removes ? " and removes it" : ""}: ${words}`;
  }

  reuseNames(dice) {
    const open = this.openGroups();
    const groupOf = ({ path }) => dirname(path).replaceAll("/", ".");
    const usable = (link) => open.includes(groupOf(link));
    const atOnce = dice.chance(0.5) ? dice.some(this.expirable().filter(usable).slice(-8), 2) : [];
    const first = atOnce.length > 0 ? `expires ${this.expire(atOnce)} and ` : "";
    const links = atOnce.length > 0 ? atOnce : dice.some(this.expired.filter(usable), 3);
    if (links.length === 0) return;
    this.expired = this.expired.filter((link) => !links.includes(link));
    const words = links.map((old) => {
      const others = dice.chance(0.4) ? dice.some(open, 1) : [];
      const article = this.newArticle(dice, [...new Set([groupOf(old), ...others])]);
      this.succeeds(article, old.article);
      this.store(old.path, this.bytesOf(article), [article], dice);
      return this.crosspost(article, old.path, dice);
    });
    return `${first}reuses names for ${words.join(", ")}`;
  }

  /** `article` takes a name that `former` had. Symbolic links to that name now lead to it as well. */
  succeeds(article, former) {
    article.disturbances += former.groups.length - 1;
  }

  unmount(dice) {
    const directory = dice.pick(["", "", "comp", "rec"]);
    if (this.away || this.writing || !existsSync(join(this.root, directory))) return;
    this.unsettle(this.links.filter(({ path }) => isUnder(path, directory)));
    this.away = { directory, disk: new Unmounted(join(this.root, directory), this.site.attic, dice) };
    return `${directory || "the whole tree"} is unmounted, leaving ${this.away.disk.leaves}`;
  }

  remount(dice) {
    if (!this.away) return;
    const { directory, disk } = this.away;
    this.away = undefined;
    return `${directory || "the whole tree"} ${disk.restore(dice)}`;
  }

  /** Gives a group's directory another name within the tree, or its own name back. */
  renameGroup(dice) {
    const directory = this.renamed ?? directoryOf(dice.pick(GROUPS));
    const names = [directory, `${directory}-old`];
    const [from, to] = this.renamed ? names.reverse() : names;
    if (this.away || this.writing || !existsSync(join(this.root, from))) return;
    const moved = this.links.filter(({ path }) => isUnder(path, from));
    this.unsettle(moved);
    renameSync(join(this.root, from), join(this.root, to));
    for (const link of moved) link.path = to + link.path.slice(from.length);
    this.renamed = this.renamed ? undefined : directory;
    return `${from} is renamed to ${to}, with ${namesOf(moved.map(({ article }) => article)) || "nothing"}`;
  }

  mend(dice) {
    return [
      this.finishWriting(),
      this.remount(dice),
      this.renamed && dice.chance(0.5) && this.renameGroup(dice),
    ];
  }

  close() {
    this.finishWriting();
  }
}
