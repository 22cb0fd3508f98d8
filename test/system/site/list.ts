// A source of type "batch": a list that names files of a tree, and that logrotate looks after.
//
// A generation is what the list held between two rotations:
//
//   file        its name, until it is destroyed
//   owed        it was the list at or after the program's first look, so the program must read it
//   looked      the program has certainly seen it as the list, though perhaps empty
//   truncated   it ended by truncation, which leaves the list's inode as it was
//   destroyed   when its lines ceased to exist
import {
  appendFileSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readFileSync,
  renameSync,
  statSync,
  truncateSync,
  unlinkSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { PausedWrite, Unmounted } from "./disk.ts";
import { TREE_WEIGHTS, Tree } from "./tree.ts";

export class List extends Tree {
  weights = {
    ...TREE_WEIGHTS,
    ...{ rotate: 5, rotateTwice: 1, deleteOldest: 1, discard: 1 },
    ...{ pauseInLine: 1, unmountList: 1, remountList: 2 },
  };
  /** The list itself is the last. */
  generations = [{ file: "list" }];
  /** { path, article, generation, late, read } for each line ever written. */
  lines = [];
  rotations = 0;
  listAway = undefined;
  /** { write, line } while the last line is half written. */
  halfLine = undefined;

  constructor(name, site, dice) {
    super(name, site, dice);
    this.directory = join(site.directory, name, "outgoing");
    this.withIds = dice.chance(0.5);
    this.paths = dice.pick(["absolute", "from spool_root", "from the list"]);
    this.rotation = dice.pick(["rename", "copytruncate"]);
    this.compression = dice.pick(["no compression", "compress", "delaycompress"]);
    this.dated = dice.chance(0.25);
    this.about = `${this.withIds ? "with" : "no"} ids, paths ${this.paths}, ${this.rotation}, ${this.compression}`;
    mkdirSync(this.directory);
    writeFileSync(this.at("list"), "");
  }

  get troubled() {
    return super.troubled || Boolean(this.listAway || this.renamed || this.halfLine);
  }

  get current() {
    return this.generations.at(-1);
  }

  at(file) {
    return join(this.directory, file);
  }

  keys() {
    const root = this.paths === "from spool_root" ? { spool_root: this.root } : {};
    return { type: "batch", path: this.at("list"), settle: "20ms", interval: "300ms", ...root };
  }

  ensureDirectory(dice) {
    return !existsSync(this.directory) && this.remountList(dice);
  }

  /** Nothing is stored that cannot be listed. */
  openGroups() {
    return this.listAway ? [] : super.openGroups();
  }

  linked(links, dice) {
    this.finishLine();
    const { article } = links[0];
    const listed = dice.chance(0.5) ? links : links.slice(0, 1);
    article.copies += listed.length - 1;
    for (const { path } of listed) {
      const start = { absolute: `${this.root}/`, "from the list": "../articles/" }[this.paths] ?? "";
      const text = Buffer.from(`${start}${path}${this.withIds ? ` ${article.id}` : ""}\n`);
      const generation = this.stillWritten ?? this.current;
      const line = { path, article, generation, late: generation !== this.current };
      this.lines.push(line);
      if (!this.pauses) appendFileSync(this.at(generation.file), text);
      else {
        const write = new PausedWrite(this.at("list"), text, text.length - dice.between(2, 9), false);
        this.halfLine = { write, line };
        break;
      }
    }
  }

  /** A line without an id names whatever is at its path, and may have been routed long before. */
  succeeds(article, former) {
    if (this.withIds) return;
    article.copies += former.copies;
    for (const peer of former.mayReach) article.mayReach.add(peer);
  }

  pauseInLine(dice) {
    this.pauses = true;
    const words = this.arrive(dice);
    this.pauses = false;
    return words && `${words}; the last line is half written`;
  }

  finishLine() {
    this.halfLine?.write.finish();
    this.halfLine = undefined;
  }

  readable(line) {
    const { owed, file } = line.generation;
    return !this.listAway && line !== this.halfLine?.line && file && (owed || file === "list");
  }

  inSight() {
    const lines = this.lines.filter((line) => this.readable(line) && this.holds(line.path, line.article));
    return [...new Set(lines.map(({ article }) => article))];
  }

  seen(articles, whole) {
    if (this.listAway) return;
    for (const article of articles) {
      const lines = this.lines.filter((line) => line.article === article);
      const held = lines.filter((line) => this.readable(line) && this.holds(line.path, article));
      // That an article arrived shows only that the first of its lines was read.
      for (const line of whole ? held : held.slice(0, 1)) line.read = true;
      article.taken ||= lines.every(({ read }) => read);
    }
    if (whole || this.lines.some(({ read, generation }) => read && generation === this.current))
      Object.assign(this.current, { owed: true, looked: true });
  }

  claim(article) {
    const lines = this.lines.filter((line) => line.article === article && this.holds(line.path, article));
    if (lines.some((line) => line.read || this.readable(line))) return true;
    const lost = lines.find(
      ({ generation, late }) => generation.destroyed && !late && this.missable(generation),
    );
    return lost ? { unlessGapSince: lost.generation.destroyed } : false;
  }

  /**
   * Whether the end of a generation shows. One that came and went between two looks leaves no sign. One
   * that was seen only empty is known by its inode alone, which any compressed file may once have had.
   */
  missable(generation) {
    const hasPlace = this.lines.some((line) => line.generation === generation && line.read);
    return hasPlace || (generation.looked && !generation.truncated && this.compression === "no compression");
  }

  disturbLines(generations) {
    this.disturb(
      new Set(this.lines.filter((line) => generations.includes(line.generation)).map((l) => l.article)),
    );
  }

  nextGeneration() {
    this.disturbLines([this.current]);
    this.generations.push({ file: "list", owed: this.current.owed });
  }

  rotated() {
    return this.generations.slice(0, -1).filter(({ file }) => file);
  }

  compress(generation) {
    if (!generation || generation.file.endsWith(".gz")) return;
    const path = this.at(generation.file);
    const { atimeMs, mtimeMs } = statSync(path);
    writeFileSync(`${path}.gz`, gzipSync(readFileSync(path)));
    utimesSync(`${path}.gz`, atimeMs / 1000, mtimeMs / 1000);
    unlinkSync(path);
    generation.file += ".gz";
  }

  rotate(dice) {
    if (this.listAway) return;
    this.finishLine();
    if (this.compression === "delaycompress") this.compress(this.rotated().at(-1));
    for (const generation of this.dated ? [] : this.rotated()) {
      const file = generation.file.replace(/\d+/, (number) => Number(number) + 1);
      renameSync(this.at(generation.file), this.at(file));
      generation.file = file;
    }
    const old = this.current;
    old.file = this.dated ? `list-${20260101 + this.rotations++}` : "list.1";
    old.truncated = this.rotation === "copytruncate";
    if (old.truncated) copyFileSync(this.at("list"), this.at(old.file));
    else renameSync(this.at("list"), this.at(old.file));
    writeFileSync(this.at("list"), "");
    this.nextGeneration();
    // The writer of a renamed list keeps to it until it is told.
    this.stillWritten =
      !old.truncated && this.compression !== "compress" && dice.chance(0.25) ? old : undefined;
    const late = this.stillWritten && this.arrive(dice);
    this.stillWritten = undefined;
    if (this.compression === "compress") this.compress(old);
    return `the list is rotated to ${old.file}${late ? `, which still ${late}` : ""}`;
  }

  async rotateTwice(dice) {
    if (this.listAway) return;
    const words = [];
    for (const event of ["arrive", "rotate", "arrive", "rotate"]) {
      words.push(this[event](dice));
      await this.site.tick();
    }
    return words.filter(Boolean).join("; ");
  }

  destroy(generation) {
    Object.assign(generation, { file: undefined, destroyed: Date.now() });
    this.mayHaveGap = true;
    // Having lost its place, the program may read all that is left.
    this.disturbLines(this.generations);
  }

  deleteOldest() {
    const [oldest] = this.rotated();
    if (this.listAway || !oldest) return;
    const { file } = oldest;
    this.destroy(oldest);
    unlinkSync(this.at(file));
    return `${file} is deleted`;
  }

  discard(dice) {
    if (this.listAway) return;
    this.finishLine();
    const old = this.current;
    old.truncated = dice.chance(0.5);
    this.destroy(old);
    if (old.truncated) truncateSync(this.at("list"));
    else unlinkSync(this.at("list"));
    appendFileSync(this.at("list"), "");
    this.nextGeneration();
    return `the list is ${old.truncated ? "emptied" : "deleted and begun again"}, and no copy is kept`;
  }

  unmountList(dice) {
    if (this.listAway) return;
    this.finishLine();
    this.disturbLines(this.generations);
    // Relative paths lead through the list's directory.
    if (this.paths === "from the list") for (const article of this.articles) article.wasAway = true;
    this.listAway = new Unmounted(this.directory, this.site.attic, dice);
    // An empty directory looks just as it would if the list had been deleted.
    this.mayHaveGap ||= this.listAway.leaves !== "nothing";
    return `the list's directory is unmounted, leaving ${this.listAway.leaves}`;
  }

  holds(path, article) {
    return !(this.listAway && this.paths === "from the list") && super.holds(path, article);
  }

  remountList(dice) {
    const { listAway } = this;
    this.listAway = undefined;
    const words = listAway?.restore(dice);
    // A copy has another inode than the one that was seen.
    if (words?.includes("copy")) for (const generation of this.generations) generation.looked = false;
    return words && `the list's directory ${words}`;
  }

  mend(dice) {
    this.finishLine();
    return [...super.mend(dice), this.remountList(dice)];
  }

  close() {
    super.close();
    this.finishLine();
  }
}
