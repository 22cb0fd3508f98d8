// Runs feeders in turn, so that a slow spell of the machine falls on them all.

export const INNFEED = "innfeed";
export const BARE = "bare loop";

/** By the name of the feeder, one for each round. */
export type Runs<T> = Record<string, T[]>;

export type Turn<T> = [name: string, run: () => Promise<T>];

export async function inTurn<T>(rounds: number, turns: Turn<T>[]): Promise<Runs<T>> {
  const runs: Runs<T> = Object.fromEntries(turns.map(([name]) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const [name, run] of turns) {
      const result = await run().catch((error: Error) => {
        throw new Error(`${name}: ${error.message}`);
      });
      console.error(`  ${name}: ${JSON.stringify(result)}`);
      runs[name]?.push(result);
    }
  }
  return runs;
}
