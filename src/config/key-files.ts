// The files that keys name. They are checked when the configuration is, not at the first connection.

import { cause } from "../base/errors.ts";
import type { LinkKeys } from "./schema.ts";
import { readDecoded } from "./text-file.ts";

/** A user's JWT and then its seed, each between two lines of dashes. */
const NATS_CREDENTIALS = /---\n\s*[\w-]+\.[\w-]+\.[\w-]+\s*\n\s*---.*---\n\s*SU[A-Z2-7]{56}\s*\n\s*---/s;

export interface KeyContext {
  /** Whether files and the environment are left alone, for a command that only looks at the queue. */
  offline?: boolean;
  /** `key` is named as in feeds.toml. */
  complain(key: string, message: string): void;
}

export function readKeyFile(key: string, path: string | undefined, context: KeyContext): string | undefined {
  if (path === undefined || context.offline) return undefined;
  try {
    return readDecoded(path);
  } catch (error) {
    context.complain(key, `cannot read ${path}: ${cause(error)}`);
    return undefined;
  }
}

export function readCertificates(
  keys: Pick<LinkKeys, "tlsCa" | "tlsCert" | "tlsKey">,
  context: KeyContext,
): { ca?: string; cert?: string; key?: string } {
  const { complain } = context;
  const ca = readKeyFile("tls_ca", keys.tlsCa, context);
  const cert = readKeyFile("tls_cert", keys.tlsCert, context);
  // One file may hold both.
  const key = keys.tlsKey ? readKeyFile("tls_key", keys.tlsKey, context) : cert;
  if (keys.tlsKey && !keys.tlsCert) complain("tls_key", "a key needs its certificate in tls_cert");
  if (ca?.includes("-----BEGIN") === false) complain("tls_ca", "the file holds no certificate in PEM form");
  if (cert !== undefined && key !== undefined) {
    try {
      process.getBuiltinModule("node:tls").createSecureContext({ cert, key });
    } catch (error) {
      const why = (error as { reason?: string }).reason ?? cause(error);
      complain("tls_cert", `the certificate and its key cannot be used: ${why}`);
    }
  }
  return { ca, cert, key };
}

export function readNatsCredentials(path: string | undefined, context: KeyContext): string | undefined {
  const read = readKeyFile("credentials_file", path, context);
  if (read === undefined) return undefined;
  // The client library takes only LF, also after the last line.
  const text = `${read.replace(/[ \t\r]+$/gm, "")}\n`;
  if (!NATS_CREDENTIALS.test(text))
    context.complain("credentials_file", "the file does not hold a NATS user's JWT and seed");
  return text;
}
