// Unpacks what an earlier release stored. test/fixtures/README.md says what each fixture holds.
import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect } from "vitest";
import { configure, newspump } from "./cli.ts";
import { article, idOf, put, scratch, wire } from "./files.ts";
import { output } from "./process.ts";

/** Queues hold absolute paths. Those in the fixtures start with this, so they lead to wherever a command runs. */
export const HERE = "/proc/self/cwd";
const HOUR = 3_600_000;

/** The articles in the fixtures. Number 6 is too large to be held in a bundle. */
export const storedArticle = (number) =>
  article(
    number,
    { Date: "Thu, 01 Jan 2026 00:00:00 GMT", Newsgroups: number === 10 ? "local.test" : "misc.test" },
    number === 6 ? `${"x".repeat(99)}\n`.repeat(12_000) : undefined,
  );

export const storedArticles = (numbers) =>
  new Map(numbers.map((number) => [idOf(number), wire(storedArticle(number))]));

/** Commands run an hour after the fixture was made, so that nothing in it ever expires. */
export async function unpackFixture(name) {
  const directory = scratch();
  await output(["tar", "-xzf", `test/fixtures/${name}.tar.gz`, "-C", directory]);
  const { made, answers } = JSON.parse(readFileSync(join(directory, "fixture.json"), "utf8"));
  const env = {
    CLOCK: put(join(scratch(), "clock"), String(made + HOUR - Date.now())),
    NODE_OPTIONS: `--require ${JSON.stringify(resolve("test/support/jumping-clock.cjs"))}`,
    XDG_STATE_HOME: `${HERE}/home`,
  };
  const command = (...args) =>
    newspump([...args, "--json", "-c", `${HERE}/feeds.toml`], { cwd: directory, env });
  return {
    directory,
    command,
    configure: (peers, rest) => configure(directory, peers, rest),
    /** A later release may add to an answer, and must change nothing in it. */
    async expectSameAnswers() {
      expect(answers).not.toEqual([]);
      for (const { args, json } of answers)
        expect((await command(...args)).json, args.join(" ")).toMatchObject(json);
    },
  };
}
