import { setImmediate } from "node:timers/promises";

/** The milliseconds of work after which sockets get their turn. */
const TURN = 5;

/** For long work on the event loop, which awaits the returned function between its steps. */
export function pacer(): () => Promise<void> | undefined {
  let since = performance.now();
  return () =>
    performance.now() - since < TURN
      ? undefined
      : setImmediate().then(() => {
          since = performance.now();
        });
}
