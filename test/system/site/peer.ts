// A peer that behaves, comes and goes, and notes all that it is offered.
import { ihaveOnly, NntpServer } from "../../support/nntp-server.ts";
import { Listener } from "./listener.ts";

export class Peer {
  listener = new Listener();
  /** { verb, id, session, repeat } for each CHECK, IHAVE and TAKETHIS. `repeat` if it had the article. */
  offers = [];
  /** { id, block } for each article that came. */
  received = [];
  onOffer = () => {};

  constructor(name, dice) {
    const streams = dice.chance(0.75);
    this.name = name;
    this.about = streams ? "streams" : "takes IHAVE only";
    this.server = new NntpServer({
      command: (verb, id, session) => {
        if (verb === "QUIT") session.quit = true;
        if (!streams && ihaveOnly(verb)) return ihaveOnly(verb);
        if (!["CHECK", "IHAVE", "TAKETHIS"].includes(verb)) return;
        this.offers.push({ verb, id, session, repeat: this.articles.has(id) });
        this.onOffer();
      },
      article: (id, block) => void this.received.push({ id, block }),
    });
  }

  async open() {
    this.url = await this.listener.listen((socket) => this.server.attach(socket));
  }

  get articles() {
    return this.server.articles;
  }

  get isUp() {
    return !this.listener.outage;
  }

  /** Brings `articles` and `received` up to date, for a peer that must be asked. */
  refresh() {}

  /** The form in which an article is compared. */
  comparable(block) {
    return block;
  }

  /** The program may not get the answers to what is in flight. */
  interrupt() {
    for (const session of this.server.sessions) session.interrupted ||= !session.socket.destroyed;
  }

  /** Returns a function that says that the outcomes of all sessions from now until then may be forgotten. */
  watchSessions() {
    const first = this.server.sessions.length;
    return () => {
      for (const session of this.server.sessions.slice(first)) session.forgotten = true;
    };
  }

  /** Whether the program may rightly not know how this offer ended. */
  static inDoubt({ session, doubted }) {
    return doubted || session.forgotten || session.cut || (session.interrupted && !session.quit);
  }

  goDown(dice) {
    for (const session of this.server.sessions) session.cut ||= !session.socket.destroyed;
    this.listener.goDown(dice.pick(["resets", "says 400"]));
    // A bare 439 before a 400 may have been innd with a full spool, which wants the article again.
    if (this.listener.outage === "says 400")
      for (const offer of this.offers) offer.doubted = offer.verb === "TAKETHIS" && offer.repeat;
    return `goes down, and ${this.listener.outage}`;
  }

  comeUp() {
    this.listener.outage = undefined;
    return "is up again";
  }

  close() {
    this.listener.close();
  }
}
