import { expect } from "vitest";
import { configure, newspump, status } from "./cli.ts";
import { startPeer } from "./peer.ts";

/** The numbers of the articles that a peer has been offered since this was last asked. */
export function takeOffers(peer) {
  return peer.commands
    .splice(0)
    .flatMap((line) => /^(?:CHECK|TAKETHIS) <(\d+)/.exec(line)?.[1] ?? [])
    .map(Number)
    .sort((a, b) => a - b);
}

/** A site with one peer, to see what each `run` takes from its sources. */
export async function sourceSite(directory, sources, env = {}) {
  const peer = await startPeer();
  // Without CHECK, each offer is one command.
  const reconfigure = (text) => configure(directory, { alpha: [peer, 'mode = "take"'] }, text);
  const config = reconfigure(sources);
  const run = async () => ({ ...(await newspump(["run", "-c", config], { env })), offers: takeOffers(peer) });
  return {
    ...{ peer, config, reconfigure, run },
    /** One run, which offers exactly these and says nothing. */
    expectRun: async (offers) => expect(await run()).toMatchObject({ code: 0, stderr: "", offers }),
    /** One run, which offers exactly these and reports one gap. */
    async expectGap(offers, cause) {
      const { code, stderr, offers: made } = await run();
      expect([code, made, stderr.match(/gap in .*/g)]).toEqual([0, offers, [expect.stringMatching(cause)]]);
      expect((await status(config)).gaps.at(-1).cause).toMatch(cause);
    },
  };
}
