// The benchmark's command line. docs/performance.md has the options and the method.
import { existsSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, release, totalmem } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { cpuRow } from "./cpu-rows.ts";
import type { Contestant } from "./feeders.ts";
import { execute, prepare, ROOT } from "./lab.ts";
import { freshRow, linkRow } from "./link-rows.ts";
import { lookRow } from "./look-row.ts";
import { NOT_MET, type Results, tables } from "./report.ts";
import { type Options, ROWS, type Row } from "./rows.ts";

/** One round of a fresh row times several articles. */
const ROUNDS = { link: 3, fresh: 1, cpu: 3, look: 5 };

interface Plan extends Omit<Options, "rounds"> {
  rows: Row[];
  rounds?: number;
  machine: string;
  json: string;
}

/** From `DIR[:NAME=VALUE]...`, where the variable NODE names another Node. */
function contestant(name: string, text: string, node: string): Contestant {
  const [directory = "", ...variables] = text.split(":");
  if (!existsSync(resolve(directory, "dist/start.cjs")))
    throw new Error(`${directory} is not a built checkout`);
  if (!variables.every((variable) => /^\w+=/.test(variable)))
    throw new Error(`${text} is not DIR:NAME=VALUE`);
  const own = variables.find((variable) => variable.startsWith("NODE="))?.slice("NODE=".length);
  return { name, command: ["env", ...variables, own ?? node, resolve(directory, "bin/newspump.js")] };
}

function rowsFor(word: string): Row[] {
  const rows = ROWS.filter(({ id, kind, optional }) => word === id || (word === `all-${kind}` && !optional));
  if (rows.length === 0) throw new Error(`there is no row "${word}"; --list shows them`);
  return rows;
}

/** Undefined if there is nothing to run. */
function readPlan(): Plan | undefined {
  const { values } = parseArgs({
    options: {
      list: { type: "boolean" },
      only: { type: "string", default: "all-link,all-fresh,all-cpu,look" },
      rounds: { type: "string" },
      scale: { type: "string", default: "1" },
      alone: { type: "boolean", default: false },
      node: { type: "string", default: process.execPath },
      against: { type: "string" },
      json: { type: "string", default: join(ROOT, `results-${Date.now()}.json`) },
    },
  });
  if (values.list) {
    for (const { id, kind, title, optional } of ROWS)
      console.log(`${id.padEnd(14)}${(optional ? "optional" : `all-${kind}`).padEnd(11)}${title}`);
    return undefined;
  }
  const [rounds, scale] = [
    values.rounds === undefined ? undefined : Number(values.rounds),
    Number(values.scale),
  ];
  if (rounds !== undefined && !(Number.isInteger(rounds) && rounds > 0))
    throw new Error("--rounds takes a whole number from 1");
  if (!(scale > 0 && scale <= 1)) throw new Error("--scale takes a number above 0, up to 1");
  if (process.getuid?.() !== 0) throw new Error("it needs root, to make its two hosts");
  const chosen = values.only.split(",").flatMap(rowsFor);
  const node = execute([values.node, "-p", "process.execPath"]).trim();
  const others = [...new Set(values.against?.split(","))].map((text) => contestant(text, text, node));
  const hardware = `${availableParallelism()} cores (${cpus()[0]?.model.trim()}), ${Math.round(totalmem() / 2 ** 30)} GiB`;
  return {
    rows: ROWS.filter((row) => chosen.includes(row)),
    contestants: [contestant("this checkout", ".", node), ...others],
    alone: values.alone,
    rounds,
    scale,
    machine: `${hardware}, Linux ${release().split(/[-+]/)[0]}, Node ${execute([node, "--version"]).trim().slice(1)}`,
    json: values.json,
  };
}

async function run(plan: Plan): Promise<number> {
  const cleanUp = prepare();
  const results: Results = { link: [], fresh: [], cpu: [], look: [] };
  const failures: Record<string, string> = {};
  const { machine, scale, contestants } = plan;
  for (const row of plan.rows) {
    console.error(`${row.id}: ${row.title}`);
    const options = { ...plan, rounds: plan.rounds ?? ROUNDS[row.kind] };
    try {
      if (row.kind === "link") results.link.push(await linkRow(row, options));
      else if (row.kind === "fresh") results.fresh.push(await freshRow(row, options));
      else if (row.kind === "look") results.look.push(await lookRow(row, options));
      else results.cpu.push(await cpuRow(row, options));
    } catch (error) {
      // A row that fails must not cost the results of the others.
      failures[row.id] = (error as Error).message;
      console.error(`  failed: ${failures[row.id]}`);
    }
    writeFileSync(
      plan.json,
      `${JSON.stringify({ machine, scale, contestants, ...results, failures }, null, 1)}\n`,
    );
  }
  await cleanUp();
  const report = tables(results);
  const failed = Object.keys(failures);
  console.log(
    `${machine}.${scale < 1 ? ` At scale ${scale}, where the bars do not apply.` : ""}\n\n${report}`,
  );
  if (failed.length > 0) console.log(`These rows failed: ${failed.join(", ")}.`);
  console.error(`All runs are in ${plan.json}`);
  return failed.length > 0 || (scale === 1 && report.includes(NOT_MET)) ? 1 : 0;
}

/** Returns the exit code. */
export async function main(): Promise<number> {
  let plan: Plan | undefined;
  try {
    plan = readPlan();
  } catch (error) {
    console.error(`bench: ${(error as Error).message}`);
    return 64;
  }
  return plan ? run(plan) : 0;
}
