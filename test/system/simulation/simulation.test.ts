import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { article, filler, idOf, put, range, scratch, wire } from "../../support/files.ts";
import { useFakeTime } from "./fake-time.ts";
import { World } from "./world.ts";

const FIRST = Number(process.env.SIMULATION_FIRST ?? 1);
const SEEDS = Number(process.env.SIMULATION_SEEDS ?? 300);
const AT_A_TIME = 100;

/** Articles of all sizes in all three forms, with a few that are gone. */
function writeFiles(root) {
  return range(500).map((number) => {
    const file = { id: idOf(number), name: String(number), group: number % 2 ? "odd" : "even" };
    if (number % 47 === 0) return file;
    const text = article(
      number,
      { Newsgroups: file.group },
      `.\n${filler(number % 61 === 0 ? 150_000 : number % 13 === 0 ? 9000 : 1)}..end\n`,
    );
    put(join(root, file.name), [text, text.replaceAll("\n", "\r\n"), wire(text)][number % 3]);
    return { ...file, block: wire(text) };
  });
}

test.each(range(Math.ceil(SEEDS / AT_A_TIME), 0).map((place) => FIRST + place * AT_A_TIME))(
  "nothing is lost, from seed %i on",
  async (first) => {
    const root = scratch();
    const files = writeFiles(root);
    const failures = [];
    const { random } = Math;
    onTestFinished(() => {
      Math.random = random;
    });
    for (const seed of range(Math.min(AT_A_TIME, FIRST + SEEDS - first), first)) {
      useFakeTime();
      const world = new World(seed, root, files);
      await world.run().catch((error) => {
        if (process.env.SIMULATION_TRACE) put(process.env.SIMULATION_TRACE, world.lines.join("\n"));
        failures.push(`seed ${seed}: ${error.message}`);
      });
    }
    expect(failures).toEqual([]);
  },
  300_000,
);
