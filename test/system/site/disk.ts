// What happens to files whatever they hold: a writer that pauses, and a disk that goes away.
import {
  appendFileSync,
  closeSync,
  cpSync,
  existsSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  renameSync,
  rmSync,
  utimesSync,
  writeFileSync,
} from "node:fs";
import { dirname, join } from "node:path";

/** Appends `bytes` up to `cut` now, and the rest at `finish`. */
export class PausedWrite {
  constructor(path, bytes, cut, staysOpen) {
    mkdirSync(dirname(path), { recursive: true });
    this.path = path;
    this.rest = bytes.subarray(cut);
    this.fd = staysOpen ? openSync(path, "a") : undefined;
    appendFileSync(this.fd ?? path, bytes.subarray(0, cut));
    // A file that has rested for a minute may be believed, and a slow machine must not bring that about.
    this.timer = setInterval(() => utimesSync(path, new Date(), new Date()), 5000);
  }

  finish() {
    clearInterval(this.timer);
    appendFileSync(this.fd ?? this.path, this.rest);
    if (this.fd !== undefined) closeSync(this.fd);
  }
}

/** A directory that has been moved out of sight, as by umount, until `restore`. */
export class Unmounted {
  constructor(path, attic, dice) {
    this.path = path;
    this.kept = join(mkdtempSync(join(attic, "disk-")), "kept");
    this.leaves = dice.pick(["nothing", "a bare mount point", "a mount point with a dotfile"]);
    renameSync(path, this.kept);
    if (this.leaves !== "nothing") mkdirSync(path);
    if (this.leaves.endsWith("dotfile")) writeFileSync(join(path, ".not-mounted"), "");
  }

  /** Returns words for how it came back. */
  restore(dice) {
    const copied = dice.chance(0.35);
    const from = copied ? `${this.kept}.copy` : this.kept;
    if (copied)
      cpSync(this.kept, from, { recursive: true, verbatimSymlinks: true, preserveTimestamps: true });
    if (existsSync(this.path)) rmSync(this.path, { recursive: true });
    renameSync(from, this.path);
    return copied ? "is restored from a copy" : "is mounted again";
  }
}
