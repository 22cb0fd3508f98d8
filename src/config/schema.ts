// Every key of feeds.toml, with its type. docs/configuration.md says what each means.

import * as z from "zod/mini";
import { ARTICLE_FORMATS } from "../article/encoding.ts";
import { ValueError } from "../base/errors.ts";
import { LOG_FORMATS, LOG_LEVELS } from "../base/log.ts";
import { MODE_SETTINGS } from "../feed/settings.ts";
import { parseAddress } from "../nntp/address.ts";
import * as value from "./values.ts";

export type Shape = Record<string, z.ZodMiniType>;
export type KeysOf<Keys extends Shape> = { [Key in keyof Keys]?: z.output<Keys[Key]> };

function through<In, Out>(input: z.ZodMiniType<In>, parse: (input: In) => Out): z.ZodMiniType<Out> {
  return z.pipe(
    input,
    z.transform((given: In, context) => {
      try {
        return parse(given);
      } catch (error) {
        if (!(error instanceof ValueError)) throw error;
        context.issues.push({ code: "custom", message: error.message, input: given });
        return z.NEVER;
      }
    }),
  );
}

const flag = z.boolean("it must be true or false, without quotes");
const text = z.string("it must be text in quotes");
const filled = text.check(z.minLength(1, "it is empty"));
const path = filled.check(z.regex(/^[^\0]*$/, "a path cannot hold a NUL"));
const textOrNumber = z.union([z.string(), z.number()], "it must be a number, or text in quotes");
const textOrList = z.union([z.string(), z.array(z.string())], "it must be text in quotes, or a list of such");

const written = <T>(parse: (text: string) => T): z.ZodMiniType<T> => through(text, parse);
const amount = <T>(parse: (text: string) => T): z.ZodMiniType<T> =>
  through(textOrNumber, (given) => parse(String(given)));
const joined = <T>(parse: (text: string) => T): z.ZodMiniType<T> =>
  through(textOrList, (given) => parse([given].flat().join(",")));
const names = joined((list) => list.split(/[\s,]+/).filter(Boolean));

const secretKeys = { password: text, password_file: path, password_env: filled };
const certificateKeys = { tls_ca: path, tls_cert: path, tls_key: path };

const linkKeys = {
  url: written(parseAddress),
  username: text,
  ...secretKeys,
  starttls: flag,
  tls_verify: flag,
  ...certificateKeys,
  tls_server_name: filled,
  compress: flag,
  source_address: written(value.ipAddress),
  ip_family: amount(value.ipFamily),
  connect_timeout: amount(value.timeout),
  reply_timeout: amount(value.timeout),
};

export const PEER_KEYS = {
  ...linkKeys,
  mode: written(value.oneOf(MODE_SETTINGS)),
  max_connections: amount(value.wholeNumber(1, 500)),
  idle_timeout: amount(value.timeout),
  max_backoff: amount(value.timeout),
  groups: joined(value.wildmat),
  exclude_path: names,
  distributions: names,
  min_size: amount(value.size),
  max_size: amount(value.size),
  max_crossposts: amount(value.wholeNumber(1)),
  max_hops: amount(value.wholeNumber(0)),
  hashfeed: joined(value.hashfeed),
  only_carried_groups: flag,
  headers_only: flag,
  delay: amount(value.duration),
  max_age: amount(value.age),
  max_backlog: amount(value.wholeNumber(1)),
  rate: amount(value.rate),
  hours: through(
    z.union([textOrNumber, z.array(textOrNumber)], "it must be text in quotes, or a list"),
    (given) => value.hours([given].flat().join(",")),
  ),
};

export const SOURCE_TYPES = ["spool", "batch", "server", "diablo"] as const;

const everySource = {
  type: written(value.oneOf(SOURCE_TYPES)),
  peers: through(textOrList, (given) => [given].flat()),
  interval: amount(value.timeout),
  repair: flag,
};
const fileSource = {
  ...everySource,
  path,
  article_format: written(value.oneOf(ARTICLE_FORMATS)),
  settle: amount(value.duration),
};

export const SOURCE_KEYS = {
  spool: fileSource,
  batch: {
    ...fileSource,
    spool_root: path,
    flush: filled.check(z.regex(/^[^\s-]\S*$/, "it must be a site's name in newsfeeds")),
  },
  server: {
    ...everySource,
    ...linkKeys,
    groups: joined(value.wildmat),
    start: written(value.oneOf(["oldest", "now"])),
  },
  diablo: {
    ...everySource,
    path,
    spool_root: path,
    dicmd: through(textOrList, (given) => value.command([given].flat())),
    flush_interval: amount(value.timeout),
  },
};

export const SECTIONS = {
  queue: {
    path,
    url: joined(value.natsUrls),
    name: filled.check(z.regex(/^[A-Za-z0-9]{1,64}$/, "it may hold only letters and digits")),
    replicas: amount(value.wholeNumber(1, 5)),
    takeover: amount(value.timeout),
    username: filled,
    ...secretKeys,
    credentials_file: path,
    tls: flag,
    ...certificateKeys,
  },
  metrics: {
    listen: amount(value.listen),
    textfile: path,
    pushgateway: written(value.httpUrl),
    job: filled,
    instance: filled,
  },
  log: {
    level: written(value.oneOf(LOG_LEVELS)),
    format: written(value.oneOf(LOG_FORMATS)),
    file: path,
    articles: flag,
    innreport: flag,
    innreport_interval: amount(value.timeout),
    syslog_socket: path,
  },
  outcomes: { max_age: amount(value.age), max_size: amount(value.size) },
  inn: { conf: path, spill: path },
};
