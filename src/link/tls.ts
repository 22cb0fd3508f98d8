// Starts TLS on a connection, and explains its failures in the user's terms.

import { isIP } from "node:net";
import { connect, type TLSSocket } from "node:tls";
import { cause, errorCode } from "../base/errors.ts";
import { formatDuration } from "../base/units.ts";
import type { Connection } from "./connection.ts";
import { LinkError } from "./link-error.ts";
import type { LinkSettings } from "./settings.ts";

const HINTS: [RegExp, string][] = [
  [/SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)/, " (name its certificate authority with tls_ca)"],
  [/ALTNAME_INVALID/, " (tls_server_name sets the name to expect)"],
  [/WRONG_VERSION_NUMBER|PACKET_LENGTH_TOO_LONG/, " (this port does not speak TLS)"],
];

function tlsError(error: Error): LinkError {
  // OpenSSL's messages run over several lines and name its source files.
  const why = (error as { library?: string }).library ? (error as { reason?: string }).reason : cause(error);
  const hint = HINTS.find(([codes]) => codes.test(errorCode(error) ?? ""))?.[1] ?? "";
  return new LinkError("tls", `TLS failed: ${why}${hint}`, errorCode(error) !== "ECONNRESET");
}

/** Resolves after the handshake. Nothing is sent to a server whose certificate is not accepted. */
export function secure(
  connection: Connection,
  { address, tls, connectTimeout }: LinkSettings,
): Promise<TLSSocket> {
  return new Promise((resolve, reject) => {
    const fail = (error: LinkError): void => {
      clearTimeout(timer);
      reject(connection.close(error));
    };
    const timer = setTimeout(
      () => fail(new LinkError("tls", `no TLS handshake in ${formatDuration(connectTimeout)}`)),
      connectTimeout,
    );
    const host = tls.serverName ?? address.host;
    connection.upgrade((plain) => {
      const socket = connect({
        socket: plain,
        host,
        // RFC 6066 allows no address as the server name.
        servername: isIP(host) ? undefined : host,
        rejectUnauthorized: tls.verify,
        ca: tls.ca,
        cert: tls.cert,
        key: tls.key,
      });
      let secured = false;
      socket.once("secureConnect", () => {
        secured = true;
        clearTimeout(timer);
        resolve(socket);
      });
      // With TLS 1.3, a server's objection to our certificate comes after the handshake.
      socket.on("error", (error) => {
        if (!secured || errorCode(error)?.startsWith("ERR_SSL")) fail(tlsError(error));
      });
      for (const event of ["end", "close"]) {
        socket.once(event, () => {
          if (!secured) fail(new LinkError("tls", "TLS failed: the server closed the connection"));
        });
      }
      return socket;
    });
  });
}
