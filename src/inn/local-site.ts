// Finds the INN site on this machine, if there is one. Only an inn.conf that the user has named must be
// readable.

import { toOctets } from "../base/octets.ts";
import type { ListSettings } from "../sources/list/list-intake.ts";
import { findInnConf, type InnConf, noInnConf, readInnConf } from "../spool/stores/inn/inn-conf.ts";

export class InnSite {
  readonly conf: InnConf | undefined;
  private readonly error: unknown;

  constructor(named: string | undefined) {
    const file = findInnConf(named);
    try {
      this.conf = file ? readInnConf(file) : undefined;
    } catch (error) {
      if (named !== undefined) throw error;
      this.error = error;
    }
  }

  require(need: string): InnConf {
    if (!this.conf) throw this.error ?? noInnConf(need);
    return this.conf;
  }

  get listSettings(): Pick<ListSettings, "innConf" | "innArticles" | "requireInn"> {
    const { conf } = this;
    return conf
      ? { innConf: conf.file, innArticles: toOctets(conf.articles) }
      : { requireInn: () => this.require("a storage token") };
  }
}
