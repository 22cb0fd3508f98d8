// The model's articles, their groups, and the wildmats that select among them.
import { article, wire } from "../../support/files.ts";

export const GROUPS = ["comp.lang.c", "comp.os", "rec.arts", "rec.food", "alt.test"];

const under = (hierarchy) => (group) => group.startsWith(`${hierarchy}.`);

/** What each wildmat means for an article's groups, spelt out so that no matcher has to be trusted. */
export const WILDMATS = {
  "*": () => true,
  "comp.*": (groups) => groups.some(under("comp")),
  "rec.*,alt.*": (groups) => groups.some(under("rec")) || groups.some(under("alt")),
  "*,!rec.*": (groups) => !groups.every(under("rec")),
  "*,@alt.*": (groups) => !groups.some(under("alt")),
};

export class Article {
  /** The peers that some configuration has routed it to. */
  mayReach = new Set();
  /** The peers that its source has fed since it came, whatever their rules. */
  audience = new Set();
  /** The peers that it is routed to whenever it may have been taken in. Undefined until it may have been. */
  mustReach = undefined;
  /** Whether it has certainly been taken in, so that a change of routing no longer applies. */
  taken = false;
  /** Whether it was ever out of reach. A daemon may then take its time to look for it again. */
  wasAway = false;
  /** How many entries one reading of its source may make of it. */
  copies = 1;
  /** How often something has happened after which its source may read it again. */
  disturbances = 0;

  constructor(name, groups, dice, headers = {}) {
    const large = dice.chance(0.015);
    const lines = large ? dice.between(1000, 16_000) : dice.between(3, 12);
    const body = `${`${name} ${"x".repeat(large ? 90 : 20)}\n`.repeat(lines)}.\n..The end of ${name}\n`;
    this.name = name;
    this.id = `<${name}@site.example.net>`;
    this.groups = groups;
    const fields = { "Message-ID": this.id, Newsgroups: groups.join(","), Lines: lines + 2, ...headers };
    this.text = article(name, fields, body);
    this.block = wire(this.text);
  }
}

export const namesOf = (articles) => articles.map(({ name }) => name).join(" ");
