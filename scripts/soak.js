// npm run soak -- [--only site|simulation] [SEEDS [FIRST]]: the seeded tests, for as many seeds as asked.
import { spawnSync } from "node:child_process";
import { parseArgs } from "node:util";

const SUITES = {
  simulation: { path: "test/system/simulation", prefix: "SIMULATION", seeds: "10000" },
  site: { path: "test/system/site/site.test.ts", prefix: "SITE", seeds: "2000" },
};

function misuse(cause) {
  console.error(`${cause}\nusage: npm run soak -- [--only site|simulation] [SEEDS [FIRST]]`);
  process.exit(64);
}

function readArguments() {
  try {
    return parseArgs({ options: { only: { type: "string" } }, allowPositionals: true });
  } catch (error) {
    return misuse(error.message);
  }
}

const { values, positionals } = readArguments();
const [seeds, first = "1"] = positionals;
if (values.only !== undefined && !Object.hasOwn(SUITES, values.only)) misuse(`no such suite: ${values.only}`);
if (positionals.length > 2 || !/^[1-9]\d* \d+$/.test(`${seeds ?? 1} ${first}`))
  misuse("SEEDS must be a number above 0, and FIRST a number");

const failed = (values.only ? [values.only] : Object.keys(SUITES)).filter((name) => {
  const { path, prefix, seeds: usual } = SUITES[name];
  const env = { ...process.env, [`${prefix}_SEEDS`]: seeds ?? usual, [`${prefix}_FIRST`]: first };
  // The verbose reporter names each test as it ends, which is the simulation's progress.
  return (
    spawnSync("npx", ["vitest", "run", "--reporter=verbose", path], { env, stdio: "inherit" }).status !== 0
  );
});
if (failed.length > 0) console.error(`the soak failed: ${failed.join(" and ")}`);
process.exit(failed.length > 0 ? 1 : 0);
