// npm run soak -- [SEEDS [FIRST]]: the simulation, for as many seeds as asked.
import { spawnSync } from "node:child_process";

const [seeds = "10000", first = "1"] = process.argv.slice(2);
const env = { ...process.env, SIMULATION_SEEDS: seeds, SIMULATION_FIRST: first };
process.exit(spawnSync("npx", ["vitest", "run", "test/simulation"], { env, stdio: "inherit" }).status ?? 1);
