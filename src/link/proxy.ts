// Reaches a server through a SOCKS 5 proxy (RFC 1928 and 1929). There is no way round a proxy that fails.

import type { Socket } from "node:net";
import { SocksClient } from "socks";
import { cause } from "../base/errors.ts";
import { formatDuration } from "../base/units.ts";
import { formatAddress } from "../nntp/address.ts";
import { LinkError } from "./link-error.ts";
import type { LinkSettings, ProxySettings } from "./settings.ts";

/** By the library's words for each reply. */
const REPLIES: Record<string, string> = {
  Failure: "it could not connect, and does not say why",
  NotAllowed: "its rules do not allow this",
  NetworkUnreachable: "the network is unreachable from there",
  HostUnreachable: "the host is unreachable from there",
  ConnectionRefused: "connection refused",
  TTLExpired: "the host did not answer it",
};

/** Has the proxy at the other end of `socket` connect to `host`. On failure the socket is closed. */
export async function tunnel(
  socket: Socket,
  host: string,
  proxy: ProxySettings,
  { address, connectTimeout }: LinkSettings,
  signal: AbortSignal,
): Promise<Socket> {
  const stop = (): unknown => socket.destroy();
  signal.addEventListener("abort", stop);
  try {
    if (signal.aborted || socket.destroyed) throw new Error("Socket closed");
    await SocksClient.createConnection({
      command: "connect",
      existing_socket: socket,
      destination: { host, port: address.port },
      proxy: {
        type: 5,
        host: proxy.host,
        port: proxy.port,
        userId: proxy.username,
        password: proxy.password,
      },
      timeout: connectTimeout,
    });
    return socket;
  } catch (error) {
    stop();
    const words = cause(error);
    const isLogin = /authentication/i.test(words);
    const why = isLogin
      ? proxy.username
        ? "it refused the login"
        : "it wants a login, and none is set"
      : /timed out/.test(words)
        ? `no answer in ${formatDuration(connectTimeout)}`
        : (REPLIES[/\w+$/.exec(words)?.[0] ?? ""] ?? (/closed/.test(words) ? "it hung up" : words));
    const message = `cannot connect to ${formatAddress(address)} through the proxy ${formatAddress(proxy)}: ${why}`;
    throw new LinkError(isLogin ? "credentials" : "connect", message);
  } finally {
    signal.removeEventListener("abort", stop);
  }
}
