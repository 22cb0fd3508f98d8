// What a server's refusal means, and whether waiting can cure it.

import { CODE } from "../nntp/codes.ts";
import type { Reply } from "../nntp/reply-parser.ts";
import type { Connection } from "./connection.ts";
import { LinkError, type LinkErrorKind } from "./link-error.ts";
import { hasCredentials, type LinkSettings } from "./settings.ts";

// No code means "too many connections", so servers use those for a wrong password. Only the text tells.
const OVER_A_LIMIT =
  /too many (?!fail|bad|invalid|attempts|tries)|limit|exceed|\bmax|simultaneous|concurrent|temporar|\bbusy|\blater/i;

/** The error for a refused login whose text speaks of a limit or of load; otherwise undefined. */
export function overLimit(connection: Connection, { line }: Reply): LinkError | undefined {
  const text = connection.quote(line);
  if (!OVER_A_LIMIT.test(text)) return undefined;
  // A text that names the password as well may mean either: it is tried again, but reported as that.
  if (/password/i.test(text)) return new LinkError("credentials", `the login was refused: ${text}`, false);
  return new LinkError("unavailable", `the server does not let us in now: ${text}`);
}

/** What a reply means that any command can get (RFC 3977, 3.2.1), and what to do about it. */
export function refusal(connection: Connection, settings: LinkSettings, { code, line }: Reply): LinkError {
  const because = (kind: LinkErrorKind, what: string): LinkError =>
    new LinkError(kind, `${what}: ${connection.quote(line)}`, kind === "credentials" || kind === "tls");
  switch (code) {
    case CODE.serviceUnavailable:
    case CODE.internalFault:
      return because("unavailable", "the server is not taking work now");
    case CODE.authenticationRequired:
      if (!hasCredentials(settings))
        return because("credentials", "the server wants a user name and password, and none is set");
      return (
        overLimit(connection, { code, line }) ??
        because("credentials", "the server does not let these credentials in")
      );
    case CODE.privacyRequired:
      return because("tls", "the server wants TLS (use nntps:// or STARTTLS)");
    case CODE.wrongMode:
      return because("unavailable", "the server must first be put in another mode");
    case CODE.notPermitted:
      return because("unavailable", "the server does not allow this from here");
    default:
      return because("protocol", "unexpected reply");
  }
}
