// Opens a TCP connection to whichever address of a host answers first. Node's own search is not
// used, since it tries only one address once a family or a source address is set.

import dns from "node:dns";
import { connect, isIP, type Socket } from "node:net";
import type { Duplex } from "node:stream";
import { cause } from "../base/errors.ts";
import { formatDuration, MINUTE, SECOND } from "../base/units.ts";
import { formatAddress } from "../nntp/address.ts";
import { LinkError } from "./link-error.ts";
import type { LinkSettings } from "./settings.ts";

/** Shared by the calls of one login, so that an address which turned us away is passed over. */
export interface Candidates {
  /** The host's addresses that have not been reached yet, once they are known. */
  addresses?: string[];
}

/** Opens a byte stream to a server, or rejects with a LinkError. */
export type Dial = (settings: LinkSettings, signal: AbortSignal, candidates?: Candidates) => Promise<Duplex>;

/** An address has this long to itself. Then the next is tried beside it. */
const HEAD_START = 2 * SECOND;

export const dialTcp: Dial = async (settings, signal, candidates = {}) => {
  const { proxy = "none", address } = settings;
  if (proxy === "none") return connectTo(settings, signal, candidates, formatAddress(address));
  const { tunnel } = await import("./proxy.ts");
  const toProxy = { ...settings, address: { ...proxy, tls: false }, family: undefined };
  const hosts = proxy.resolves
    ? [address.host]
    : await addressesOf({ ...settings, sourceAddresses: undefined }).catch((error) => {
        throw new LinkError("connect", `cannot connect to ${formatAddress(address)}: ${cause(error)}`);
      });
  for (;;) {
    const socket = await connectTo(toProxy, signal, {}, `the proxy ${formatAddress(proxy)}`);
    try {
      return await tunnel(socket, hosts.shift() as string, proxy, settings, signal);
    } catch (error) {
      if (hosts.length === 0 || signal.aborted || (error as LinkError).lasting) throw error;
    }
  }
};

const connectTo = (
  settings: LinkSettings,
  signal: AbortSignal,
  candidates: Candidates,
  name: string,
): Promise<Socket> =>
  new Promise((resolve, reject) => {
    const { connectTimeout } = settings;
    const sockets = new Set<Socket>();
    const causes = new Set<string>();
    let waiting: string[] = [];
    let stagger: NodeJS.Timeout | undefined;
    let over = false;

    const finish = (): void => {
      over = true;
      clearTimeout(deadline);
      clearTimeout(stagger);
      signal.removeEventListener("abort", abort);
      for (const socket of sockets) socket.destroy();
    };
    const fail = (why: string): void => {
      finish();
      reject(new LinkError("connect", `cannot connect to ${name}: ${why}`));
    };
    const abort = (): void => fail("stopped");
    const deadline = setTimeout(() => fail(`no answer in ${formatDuration(connectTimeout)}`), connectTimeout);
    signal.addEventListener("abort", abort);

    const tryNext = (headStart: number): void => {
      clearTimeout(stagger);
      const host = waiting.shift();
      if (over) return;
      if (host === undefined) {
        if (sockets.size === 0) fail([...causes].join(", "));
        return;
      }
      const socket = open(host, settings);
      const failed = (error: Error): void => {
        sockets.delete(socket);
        causes.add(cause(error));
        tryNext(headStart);
      };
      sockets.add(socket);
      stagger = setTimeout(tryNext, headStart, headStart);
      socket.on("error", failed).once("connect", () => {
        sockets.delete(socket.off("error", failed));
        finish();
        candidates.addresses = candidates.addresses?.filter((other) => other !== host);
        resolve(socket);
      });
    };
    const start = async (): Promise<void> => {
      candidates.addresses ??= await addressesOf(settings);
      waiting = [...candidates.addresses];
      // Shorter where the last address would otherwise not get its turn.
      tryNext(Math.min(HEAD_START, connectTimeout / waiting.length));
    };
    start().catch((error) => fail(cause(error)));
  });

function open(host: string, { address, sourceAddresses }: LinkSettings): Socket {
  return connect({
    host,
    port: address.port,
    localAddress: sourceAddresses?.find((source) => isIP(source) === isIP(host)),
    noDelay: true,
    keepAlive: true,
    keepAliveInitialDelay: MINUTE,
  });
}

/** Those that the settings allow, never none. The families take turns, since a whole one may be cut off. */
async function addressesOf({ address: { host }, family, sourceAddresses }: LinkSettings): Promise<string[]> {
  const sourceFamily = sourceAddresses?.length === 1 ? isIP(sourceAddresses[0] ?? "") : 0;
  const only = (isIP(host) ? undefined : family) ?? sourceFamily;
  const found = isIP(host) ? [host] : await lookUp(host, only);
  const usable = [...new Set(found)].filter((address) => !only || isIP(address) === only);
  const [preferred] = usable;
  if (preferred === undefined)
    throw new Error(`it has no IPv${only} address, which ip_family or source_address demands`);
  const same = usable.filter((address) => isIP(address) === isIP(preferred));
  const others = usable.filter((address) => isIP(address) !== isIP(preferred));
  return usable.flatMap((_, turn) => [same[turn] ?? [], others[turn] ?? []].flat());
}

function lookUp(host: string, family: number): Promise<string[]> {
  return new Promise((resolve, reject) =>
    dns.lookup(host, { all: true, family, hints: family ? 0 : dns.ADDRCONFIG }, (error, found) =>
      error ? reject(error) : resolve(found.map(({ address }) => address)),
    ),
  );
}
