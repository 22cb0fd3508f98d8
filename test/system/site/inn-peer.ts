// A real innd in the place of one of the model's peers.
import { innSite, relayed } from "../../support/inn.ts";

export class InnPeer {
  name = "innd";
  isUp = true;
  /** innd does not say what it was offered. */
  offersUnknown = true;
  offers = [];
  articles = new Map();

  static async start() {
    return new InnPeer(await (await innSite("cnfs")).start());
  }

  constructor(site) {
    this.site = site;
    this.url = site.url;
  }

  get received() {
    return [...this.articles].map(([id, block]) => ({ id, block }));
  }

  async refresh() {
    if (this.isUp && (await this.site.lines()).length > this.articles.size)
      this.articles = await this.site.articles();
  }

  comparable(block) {
    return relayed(new Map([["", block]])).get("");
  }

  interrupt() {}

  watchSessions() {
    return () => {};
  }

  async goDown() {
    this.isUp = false;
    await this.site.stop();
    return "is shut down";
  }

  async comeUp() {
    await this.site.start();
    this.isUp = true;
    return "is started again";
  }

  /** innd ends with the test. */
  close() {}
}
