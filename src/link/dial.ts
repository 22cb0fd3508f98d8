import { connect, isIP } from "node:net";
import type { Duplex } from "node:stream";
import { cause } from "../base/errors.ts";
import { formatDuration, MINUTE, SECOND } from "../base/units.ts";
import { formatAddress } from "../nntp/address.ts";
import { LinkError } from "./link-error.ts";
import type { LinkSettings } from "./settings.ts";

/** Opens a byte stream to a server, or rejects with a LinkError. */
export type Dial = (settings: LinkSettings, signal: AbortSignal) => Promise<Duplex>;

/** Each address of a host gets this long. Node's default, 250 ms, drops servers an ocean away. */
const TIME_PER_ADDRESS = 2 * SECOND;

export const dialTcp: Dial = ({ address, sourceAddress, family, connectTimeout }, signal) =>
  new Promise((resolve, reject) => {
    const socket = connect({
      host: address.host,
      port: address.port,
      localAddress: sourceAddress,
      family: family ?? (sourceAddress ? isIP(sourceAddress) : 0),
      autoSelectFamily: true,
      autoSelectFamilyAttemptTimeout: TIME_PER_ADDRESS,
      noDelay: true,
      keepAlive: true,
      keepAliveInitialDelay: MINUTE,
    });
    const finish = (): void => {
      clearTimeout(timer);
      signal.removeEventListener("abort", abort);
    };
    const fail = (why: string): void => {
      finish();
      socket.destroy();
      reject(new LinkError("connect", `cannot connect to ${formatAddress(address)}: ${why}`));
    };
    const abort = (): void => fail("stopped");
    const timer = setTimeout(() => fail(`no answer in ${formatDuration(connectTimeout)}`), connectTimeout);
    const failed = (error: Error): void => fail(cause(error));
    signal.addEventListener("abort", abort);
    socket.on("error", failed).once("connect", () => {
      finish();
      socket.off("error", failed);
      resolve(socket);
    });
  });
