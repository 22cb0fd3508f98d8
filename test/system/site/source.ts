// What the site and the oracle ask of every kind of source.
//
// An event is a method named in `weights`. It takes dice, changes the real thing, and returns words
// for what it did, or nothing if it does not apply now. Its choices never depend on the program's timing.
import { Article, GROUPS } from "./articles.ts";

export class Source {
  articles = [];
  /** Its [[sources]] tables: { on, peers, groups }. With two, it is configured twice. */
  tables = [];
  /** Whether anything has happened after which the program cannot know that it skipped nothing. */
  mayHaveGap = false;

  constructor(name, site) {
    this.name = name;
    this.site = site;
  }

  newArticle(dice, groups = dice.some(GROUPS, dice.chance(0.5) ? 3 : 1), headers = {}) {
    const article = new Article(`${this.name}.${this.articles.length + 1}`, groups, dice, headers);
    this.articles.push(article);
    this.site.oracle.arrived(this, article);
    return article;
  }

  /** After this the program may read these articles again. */
  disturb(articles) {
    for (const article of articles) article.disturbances++;
  }

  /** Whether that table of the configuration takes the article in. */
  selects(_table, _article) {
    return true;
  }

  /** A process is running with these tables, which may be none. */
  configured(_tables) {}

  /** The program has certainly taken these in. With `whole`, it has also seen all else that is in sight. */
  seen(articles, _whole) {
    for (const article of articles) article.taken = true;
  }

  /** A daemon does not start without its source's directory. Returns words, if that had to be put back. */
  ensureDirectory(_dice) {}

  /** Whether the program may name this source as the place of a gap. */
  isAt(place) {
    return place.includes(`/${this.name}/`);
  }

  // Each kind also has:
  //
  //   keys(table)       its lines in feeds.toml
  //   inSight()         the articles that a look would now find whole
  //   claim(article)    false if the article need not arrive, true if it must, and { unlessGapSince }
  //                     if the model has destroyed the only trace that led to it
  //   troubled          whether part of it is away or unfinished
  //   mend(dice)        brings everything back, and returns words for each step
  //   close()
}
