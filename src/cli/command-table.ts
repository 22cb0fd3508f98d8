// Every command and flag. The parser, the help, the completion and the manual page all read this table. The
// code of each command is `main` in commands/NAME.ts.

export interface Flag {
  /** What stands for its value in the help. A flag without one is a switch. */
  value?: string;
  short?: string;
  /** Whether its value may be -, for stdout. */
  stdout?: true;
  about: string;
  /** Its heading in the help. */
  group?: string;
}

export type Flags = Record<string, Flag>;

export interface Command {
  name: string;
  /** As in the help: <required>, [optional], and ".." for several. */
  operands?: string;
  about: string;
  flags: Flags;
}

const config: Flags = {
  config: { short: "c", value: "FILE", about: "feeds.toml (default: NEWSPUMP_CONFIG, or the usual places)" },
};
const state: Flags = { state: { value: "DIR", about: "the directory that holds the queue" } };
const json: Flags = { json: { about: "print the result as one JSON object" } };
const innConf: Flags = {
  "inn-conf": { value: "FILE", about: "INN's inn.conf (default: INNCONF, then the usual places)" },
};
const timeout: Flags = { timeout: { value: "TIME", about: "stop after this long, as in 25s or 2h" } };
const role: Flags = {
  role: { value: "ingest|feed|both", about: "its part, with a queue on a broker (default: both)" },
};

const logging: Flags = {
  quiet: { short: "q", about: "log only warnings and errors, and show no progress" },
  verbose: { short: "v", about: "log more" },
  trace: { about: "log every command and reply" },
  "log-level": { value: "LEVEL", about: "trace, debug, info, warn or error" },
  "log-format": { value: "text|json", about: "the form of log lines" },
  "log-articles": { about: "log every article's outcome" },
};

/** daemon and channel are one Service, which reads these. */
const service: Flags = { ...config, ...state, ...role, ...timeout, ...json, ...innConf, ...logging };
const metrics: Flags = {
  "metrics-textfile": { value: "FILE", about: "write metrics here for node_exporter" },
  pushgateway: { value: "URL", about: "push metrics to this Pushgateway" },
};

const imported: Flags = {
  output: {
    short: "o",
    value: "FILE",
    stdout: true,
    about: "where to write it, or - for stdout (default: feeds.toml)",
  },
  force: { about: "replace that file if it exists" },
};
const exported: Flags = {
  ...{ ...config, ...state, ...json },
  timeout: { value: "TIME", about: "wait this long for the feeders to stop (default: 30s)" },
};

function link(prefix: string, whose: string): Flags {
  const flags: Flags = {
    username: { value: "NAME", about: `log in to ${whose} with this name` },
    "password-file": { value: "FILE", about: "with the password in this file" },
    "password-env": { value: "VARIABLE", about: "or in this environment variable" },
    starttls: { about: `require STARTTLS of ${whose}` },
    "tls-ca": { value: "FILE", about: "trust these certificate authorities instead of the usual ones" },
    "tls-cert": { value: "FILE", about: "show this client certificate" },
    "tls-key": { value: "FILE", about: "its key, if it is not in the same file" },
    "tls-server-name": { value: "NAME", about: "expect this name in the certificate" },
    "no-tls-verify": { about: "accept any certificate" },
    proxy: {
      value: "URL",
      about: `reach ${prefix ? whose : "every server"} through this, as in socks5h://127.0.0.1:9050`,
    },
    compress: { about: "use COMPRESS DEFLATE where it is offered" },
  };
  return Object.fromEntries(Object.entries(flags).map(([name, flag]) => [prefix + name, flag]));
}

const network: Flags = {
  "source-address": { value: "IP", about: "connect from this address" },
  "ip-family": { value: "4|6", about: "use only this version of IP" },
  "connect-timeout": { value: "TIME", about: "wait this long for a connection (default: 15s)" },
  "reply-timeout": { value: "TIME", about: "wait this long for a reply (default: 60s)" },
};

function under(group: string, flags: Flags): Flags {
  return Object.fromEntries(Object.entries(flags).map(([name, flag]) => [name, { ...flag, group }]));
}

/** In the order of the help. */
export const COMMAND_GROUPS: Record<string, string[]> = {
  "Every day": ["status", "lookup", "stats", "audit", "resend", "queue"],
  Feeding: ["send", "daemon", "channel", "run", "innxmit"],
  "Setting up": ["check", "probe", "import-inn", "export-inn", "import-diablo", "export-diablo"],
  "Trying it out": ["demo", "sink", "completion"],
};

export const COMMANDS: readonly Command[] = [
  {
    name: "send",
    operands: "<source..>",
    about: "Send directories, articles, lists, archives or another server's groups to peers",
    flags: {
      ...under("Peers", {
        to: { value: "URL|PEER", about: "a peer; give it once for each" },
        ...config,
      }),
      ...under("Reading the sources", {
        format: {
          value: "KIND",
          about:
            "article, list, history, diablo, rnews, dot-ended, mbox, mboxrd, mboxo, mboxcl2 or mbox-google (default: told from the content)",
        },
        "article-format": {
          value: "wire|text",
          about: "how article files are stored (default: told from the content)",
        },
        "spool-root": {
          value: "DIR",
          about: "where a list's relative paths start (default: beside the list), or Diablo's path_spool",
        },
        repair: { about: "mend the headers of old articles that innd would reject" },
        ...innConf,
      }),
      ...under("Choosing articles", {
        groups: { value: "WILDMAT", about: "only articles in these groups" },
        since: { value: "DATE", about: "only articles dated from then on, as in 1993-04-20 or 10d" },
        until: { value: "DATE", about: "only articles dated before then" },
        limit: { value: "N", about: "only the first N articles that are selected" },
        "exclude-types": { value: "TYPE,...", about: "leave out any of binary, html, control and cancel" },
        "exclude-header": { value: "'NAME: PATTERN'", about: "leave out articles with such a header" },
        "require-header": { value: "'NAME: PATTERN'", about: "only articles with such a header" },
        "exclude-path": { value: "PATTERN,...", about: "leave out articles with such a site in their Path" },
        "only-carried-groups": { about: "only articles in groups that the peer lists" },
        "ignore-newsfeeds": { about: "send a site of the local newsfeeds even what its entry leaves out" },
      }),
      ...under("Looking first, and proof", {
        "dry-run": { about: "only ask, by CHECK, what each peer would take" },
        "lacking-groups": { about: "with --dry-run: print only the groups that the peer lacks, one a line" },
        "stop-on-rejections": {
          about: "stop if nearly all of the first articles are rejected (default on a terminal)",
        },
        "keep-going": { about: "never stop for that" },
        verify: { about: "ask afterwards, by STAT, whether the peer has every article" },
        "verify-numbers": { about: "and whether each has the same numbers there, by its Xref" },
        report: {
          value: "FILE",
          stdout: true,
          about: "list every article's outcome here, or with - on stdout",
        },
      }),
      ...under("Pace and order", {
        mode: { value: "MODE", about: "adaptive (default), check, take or ihave" },
        connections: {
          value: "N",
          about: "the most connections to each peer (default: as many as help, up to 16)",
        },
        rate: { value: "RATE", about: "the most to send each peer, as in 2MB/s" },
        ordered: { about: "deliver in the order of the source" },
        "headers-only": { about: "send headers only (MODE HEADFEED)" },
        patience: {
          value: "TIME",
          about: "give a peer up after this long without progress (default: 5m; 30s if never reached)",
        },
        ...{ ...timeout, ...state },
      }),
      ...under("Reaching the peers", { ...link("", "peers"), ...network }),
      ...under("Reaching a source server", link("from-", "a source server")),
      ...under("Output", { ...json, ...logging, ...metrics }),
    },
  },
  {
    name: "run",
    about: "Take in what is new, deliver it with the backlog, and exit: for cron",
    flags: { ...config, ...state, ...timeout, ...json, ...innConf, ...metrics, ...logging },
  },
  {
    name: "daemon",
    about: "Keep taking in news and delivering it, until stopped",
    flags: service,
  },
  {
    name: "channel",
    about: "Feed what innd writes to stdin, in innfeed's place",
    flags: service,
  },
  {
    name: "probe",
    operands: "<peer>",
    about: "Say what a peer is and can do, without sending it an article",
    flags: {
      ...{ ...config, ...timeout, ...json },
      groups: { value: "WILDMAT", about: "show the peer's entries for these groups" },
      "require-feed": { about: "exit with 77 unless the peer takes a feed from here" },
      ...{ ...link("", "the peer"), ...network, trace: logging.trace as Flag },
    },
  },
  {
    name: "status",
    operands: "[peer..]",
    about: "Show how each peer and source stands, and what it waits for",
    flags: {
      ...config,
      ...state,
      ...innConf,
      ...json,
      watch: { short: "w", about: "show it again every second" },
    },
  },
  {
    name: "lookup",
    operands: "<message-id..>",
    about: "Say what has become of articles at each peer",
    flags: { ...config, ...state, ...innConf, ...json },
  },
  {
    name: "stats",
    operands: "[peer..]",
    about: "Report how each peer has fared: its share, delay, trouble and reasons",
    flags: {
      ...{ ...config, ...state, ...json },
      yesterday: { about: "the last whole day, in UTC" },
      since: { value: "DATE", about: "from then on, as in 2026-01-31 or 24h (default: 7d)" },
      until: { value: "DATE", about: "and before then" },
    },
  },
  {
    name: "audit",
    operands: "<peer>",
    about: "Ask a peer whether it still has all that it was fed",
    flags: {
      since: { value: "DATE", about: "what was routed from then on, as in 2d" },
      until: { value: "DATE", about: "and before then" },
      fix: { about: "queue what it lacks again" },
      verbose: { short: "v", about: "report even if it is complete, and name every article" },
      ...{ ...config, ...state, ...innConf, ...timeout, ...json },
    },
  },
  {
    name: "resend",
    about: "Queue again what was routed to a peer",
    flags: {
      to: { value: "PEER", about: "the peer" },
      since: { value: "DATE", about: "what was routed from then on, as in 2d" },
      until: { value: "DATE", about: "and before then" },
      like: { value: "PEER", about: "give it what this other peer got instead" },
      "dry-run": { about: "only count the articles" },
      ...{ ...config, ...state, ...innConf, ...json },
    },
  },
  {
    name: "queue",
    operands: "<list|retry|purge|filter|drop|pause|resume|move|export> [peer..]",
    about: "Look at or change what waits for peers",
    flags: {
      ...{ ...config, ...state, ...innConf, ...json },
      failed: { about: "list, purge or export failed entries only" },
      missing: { about: "list or export the missing entries that are still looked for" },
      all: { about: "purge, filter, drop for, pause or resume every peer" },
      "dry-run": { about: "only count what filter or drop would take out" },
      limit: { value: "N", about: "list at most N entries of each peer" },
      output: { short: "o", value: "FILE", stdout: true, about: "export to this file (default: stdout)" },
      articles: { value: "DIR", about: "export articles that are held in the queue itself to files here" },
    },
  },
  {
    name: "check",
    operands: "[file]",
    about: "Report every error in feeds.toml, and what its user cannot read or write",
    flags: {
      ...config,
      ...json,
      user: { value: "NAME", about: "who will run it (default: the queue's owner, or news)" },
    },
  },
  {
    name: "import-inn",
    operands: "[file]",
    about: "Write feeds.toml from innfeed.conf or nntpsend.ctl, and take over the backlog",
    flags: {
      ...imported,
      nntpsend: { about: "read nntpsend.ctl, not innfeed.conf" },
      passwd: { value: "FILE", about: "passwd.nntp, for nntpsend.ctl (default: beside it)" },
      "no-backlog": { about: "leave the backlog" },
      "backlog-only": { about: "keep the feeds.toml that is there, and take over the backlog" },
      ...{ ...state, ...innConf, ...json },
    },
  },
  {
    name: "export-inn",
    operands: "[file]",
    about: "Hand every backlog back to innfeed or nntpsend",
    flags: {
      nntpsend: { about: "to nntpsend, not innfeed" },
      ...exported,
      ...innConf,
    },
  },
  {
    name: "import-diablo",
    operands: "[diablo.config]",
    about: "Write feeds.toml from Diablo's configuration",
    flags: { ...imported, ...state, ...json },
  },
  {
    name: "export-diablo",
    operands: "[diablo.config]",
    about: "Hand every backlog back to dspoolout and dnewslink",
    flags: exported,
  },
  {
    name: "innxmit",
    operands: "<host> <file>",
    about: "innxmit's command line, for scripts that call it",
    flags: {
      rewrite: { short: "a", about: "rewrite the batch even if nothing was sent" },
      "no-check": { short: "c", about: "never send CHECK" },
      trace: { short: "d", about: "log every command and reply" },
      "headers-only": { short: "H", about: "send headers only (MODE HEADFEED)" },
      "log-rejects": { short: "l", about: "log each rejection" },
      purge: { short: "p", about: "only drop the entries whose articles are gone" },
      port: { short: "P", value: "PORT", about: "the port (default: 119)" },
      "no-requeue": { short: "r", about: "accepted and ignored: an unclear answer always keeps the article" },
      "no-streaming": { short: "s", about: "use IHAVE" },
      "connect-timeout": { short: "t", value: "SECONDS", about: "wait this long for the connection" },
      timeout: { short: "T", value: "SECONDS", about: "stop after this long" },
      stats: { short: "v", about: "print the statistics" },
      ...innConf,
    },
  },
  {
    name: "sink",
    about: "Receive a feed, to try one out",
    flags: {
      listen: { value: "[HOST:]PORT", about: "where to listen (default: 127.0.0.1:11901)" },
      port: { value: "PORT", about: "the same, on loopback" },
      store: { value: "DIR", about: "keep articles here (default: discard them)" },
      want: { value: "PERCENT", about: "want this share of the articles (default: 100)" },
      delay: { value: "TIME", about: "hold every reply back this long, as in 50ms" },
      legacy: {
        value: "KIND",
        about: "mode-stream (no CAPABILITIES), ihave (no streaming) or rfc977 (neither)",
      },
      ...{ ...timeout, ...json },
    },
  },
  {
    name: "demo",
    about: "Feed a generated spool to two built-in sinks",
    flags: { articles: { value: "N", about: "how many (default: 5000)" }, ...json, ...logging },
  },
  {
    name: "completion",
    operands: "[bash|zsh]",
    about: "Print a script for shell completion",
    flags: {},
  },
];
