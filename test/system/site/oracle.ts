// Judges a site by what its peers received, by the program's log and by `status --json`.
//
// Routing is applied when an article is taken in, and the model cannot always know when that was. So an
// article must reach the peers that every configuration until then routes it to, and may reach those
// that any does.
import { namesOf } from "./articles.ts";
import { Peer } from "./peer.ts";

const OUTCOMES = ["accepted", "refused", "rejected", "missing", "filtered", "expired", "failed", "pending"];

export class Oracle {
  /** { kind, text } */
  faults = [];
  /** { time, place }, from the log and from `status`. */
  gaps = [];
  /** The configuration of the process that is running, if one is. */
  version = undefined;
  started = Date.now();

  constructor(site) {
    this.site = site;
  }

  fault(kind, text) {
    this.faults.push({ kind, text });
  }

  route(source, article) {
    const { version } = this;
    for (const peer of version?.audience(source, article) ?? []) article.audience.add(peer);
    // One that could not be read when it was queued meets each peer's rules only once it can be.
    for (const peer of article.wasAway ? article.audience : []) {
      if (version?.wants(peer, article)) article.mayReach.add(peer);
      else if (version?.peers.has(peer))
        article.mustReach = article.mustReach?.filter((name) => name !== peer);
    }
    const peers = version?.route(source, article);
    if (!peers) return;
    for (const peer of peers) article.mayReach.add(peer);
    if (!article.taken)
      article.mustReach = (article.mustReach ?? peers).filter((peer) => peers.includes(peer));
  }

  arrived(source, article) {
    this.route(source, article);
  }

  /** A process has started with this configuration, or has been told to read it. */
  configured(version) {
    this.version = version;
    for (const source of version ? this.site.sources : []) {
      source.configured(version.tables.get(source));
      for (const article of source.articles) this.route(source, article);
    }
  }

  /** A `run` has ended by itself, and nothing changed while it ran. */
  sawEverything(version) {
    for (const source of this.site.sources) {
      if (version.tables.get(source).length < source.tables.length) continue;
      source.seen(
        source.inSight().filter((article) => version.route(source, article)),
        true,
      );
    }
  }

  logged(line) {
    const place = /\bgap in (.*?): /.exec(line)?.[1];
    if (place) this.gaps.push({ time: Date.now(), place });
    if (/internal error|a bug worth|\bat .*:\d+:\d+\)?$/.test(line)) this.fault("crash", line);
  }

  /** { source, article, peer, claim } for all that the peers which are up should have by now. */
  due(version) {
    const peers = this.site.peers.filter(({ name, isUp }) => isUp && version.peers.has(name));
    return this.site.sources.flatMap((source) =>
      source.articles.flatMap((article) => {
        const routed = version.route(source, article) ?? [];
        // Without its table, a source cannot say where an article has moved to.
        const reachable = (name) =>
          article.taken ? version.tables.get(source).length > 0 : routed.includes(name);
        const owed = peers.filter(({ name }) => article.mustReach?.includes(name) && reachable(name));
        const claim = owed.length > 0 && source.claim(article);
        return claim ? owed.map((peer) => ({ source, article, peer, claim })) : [];
      }),
    );
  }

  /** Reports those of `due` that have not arrived, unless a gap excuses them. */
  expectArrived(due, kind, when) {
    const excused = ({ source, claim }) =>
      this.gaps.some(({ time, place }) => source.isAt(place) && time >= claim.unlessGapSince);
    const absent = due.filter((entry) => !entry.peer.articles.has(entry.article.id) && !excused(entry));
    this.report(absent, ({ claim }) => (claim === true ? kind : "skipped with no gap"), `not there ${when}`);
  }

  /** One fault for each kind, source and peer. */
  report(entries, kindOf, words) {
    const groups = new Map();
    for (const entry of entries) {
      const key = `${kindOf(entry)} (${entry.source.name.replace(/\d/, "")})\n${entry.peer.name}`;
      groups.set(key, new Set(groups.get(key)).add(entry.article));
    }
    for (const [key, articles] of groups) {
      const [kind, peer] = key.split("\n");
      this.fault(kind, `at ${peer}, ${words}: ${namesOf([...articles])}`);
    }
  }

  /** All that came must be whole, under its own id, at a peer that it is routed to, and seldom offered again. */
  checkPeer(peer) {
    const known = new Map(
      this.site.sources.flatMap((source) =>
        source.articles.map((article) => [article.id, { source, article, peer }]),
      ),
    );
    const wrong = [];
    for (const { id } of [...peer.offers, ...peer.received])
      if (!known.has(id))
        return this.fault("wrong id", `${peer.name} was offered ${id}, which no article has`);
    for (const { id, block } of peer.received) {
      const { article } = known.get(id);
      const add = (kind) => wrong.push({ ...known.get(id), kind });
      if (peer.comparable(block) !== peer.comparable(article.block)) {
        const inside = /^Message-ID: (<\S+>)\r$/m.exec(block)?.[1] ?? id;
        add(inside !== id ? "wrong id" : block.length < article.block.length ? "cut short" : "wrong bytes");
      } else if (!article.mayReach.has(peer.name)) add("not routed there");
      else if (article.predatesStart) add("older than start");
    }
    const seconds = (Date.now() - this.started) / 1000;
    for (const [id, entry] of known) {
      const { source, article } = entry;
      const offers = peer.offers.filter((offer) => offer.id === id);
      const entries = source.tables.length * article.copies * (1 + article.disturbances);
      const allowed = entries - 1 + offers.filter(Peer.inDoubt).length;
      if (offers.filter(({ repeat }) => repeat).length > allowed) wrong.push({ ...entry, kind: "repeated" });
      // An article that is out of reach may be offered in vain now and then, but not in a loop.
      else if (offers.length > 2 * (allowed + 1) + entries * (10 + seconds))
        wrong.push({ ...entry, kind: "loop" });
    }
    this.report(wrong, ({ kind }) => kind, "these");
  }

  /** `status` is what `status --json` printed once all was settled. */
  checkStatus({ peers, gaps = [] }, everKilled) {
    const shown = gaps.map(({ time, place }) => ({ time: new Date(time).getTime(), place }));
    for (const [these, those, words] of everKilled
      ? []
      : [
          [this.gaps, shown, "status"],
          [shown, this.gaps, "the log"],
        ])
      for (const { place } of these)
        if (!those.some((gap) => gap.place === place))
          this.fault("gap not shown", `${words} has no gap in ${place}`);
    this.gaps.push(...shown);
    for (const place of new Set(this.gaps.map(({ place }) => place))) {
      if (!this.site.sources.some((source) => source.isAt(place) && source.mayHaveGap))
        this.fault("false gap", `a gap was reported in ${place}, where nothing can have been skipped`);
    }
    for (const peer of this.site.peers) {
      const books = peers[peer.name];
      const inDoubt = peer.offersUnknown ? Infinity : peer.offers.filter(Peer.inDoubt).length;
      const sound =
        OUTCOMES.reduce((total, outcome) => total + books[outcome], 0) === books.entries &&
        OUTCOMES.every((outcome) => books[outcome] >= 0) &&
        books.pending + books.failed + books.expired === 0 &&
        books.accepted <= peer.articles.size &&
        books.accepted >= peer.articles.size - inDoubt;
      const counts = ["entries", ...OUTCOMES].map((key) => `${key} ${books[key]}`).join(", ");
      if (!sound)
        this.fault("books", `${peer.name} has ${peer.articles.size} articles, and status says ${counts}`);
    }
  }
}
