// npm run bench -- [--only KEY,...] [--rounds N] [--scale FRACTION] [--alone] [--write]

import { readFileSync, writeFileSync } from "node:fs";
import { availableParallelism, cpus, release, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { archiveTrial } from "./archive-trial.ts";
import { compile, debianTool, innLab } from "./lab.ts";
import { memoryTrial } from "./memory-trial.ts";
import { type Result, race } from "./race.ts";
import { chart, costTable, geometricMean, NOT_MET, ratio, speedTable } from "./report.ts";
import { SPOOL_TRIALS } from "./spool-trials.ts";
import { TRIALS } from "./trials.ts";
import { MAIN_WORKLOADS, MORE_WORKLOADS } from "./workloads.ts";

const PAGE = "docs/performance.md";

const { values } = parseArgs({
  options: {
    only: { type: "string" },
    rounds: { type: "string", default: "5" },
    scale: { type: "string", default: "1" },
    alone: { type: "boolean", default: false },
    write: { type: "boolean", default: false },
  },
});
const options = { rounds: Number(values.rounds), scale: Number(values.scale) };
const trials = { ...TRIALS, ...SPOOL_TRIALS, memory: memoryTrial, archive: archiveTrial };
const workloads = [...MAIN_WORKLOADS, ...MORE_WORKLOADS];
const keys = [...workloads.map(({ key }) => key), ...Object.keys(trials)];
const chosen =
  values.only
    ?.split(",")
    .flatMap((key) => (key === "main" ? MAIN_WORKLOADS.map((workload) => workload.key) : key)) ??
  keys.filter((key) => key !== "soak");
if (!chosen.every((key) => keys.includes(key)) || !(options.rounds >= 1 && options.scale > 0)) {
  console.error(
    `--only takes main, or some of: ${keys.join(", ")}. --rounds and --scale take positive numbers.`,
  );
  process.exit(64);
}

compile();
innLab(["unpack"]);
const results: Result[] = [];
for (const workload of workloads.filter(({ key }) => chosen.includes(key))) {
  if (workload.receiver === "tls" && !debianTool("stunnel4")) {
    console.error("TLS was not measured: there is no stunnel (see test/lab/debian-tool).");
    continue;
  }
  const result = await race(
    { ...workload, articles: Math.ceil(workload.articles * options.scale) },
    options.rounds,
    values.alone,
  );
  console.error(
    `${workload.title}: ${result.newspump.seconds.toFixed(3)} s${result.innfeed ? `, ${ratio(result)?.toFixed(2)}x innfeed` : ""}`,
  );
  results.push(result);
}

const machine = `${availableParallelism()} cores of an ${cpus()[0]?.model.trim()}, ${Math.round(totalmem() / 2 ** 30)} GiB, Linux ${release().split(/[-+]/)[0]}, Node ${process.versions.node}`;
const parts = [`${machine}. Medians of ${options.rounds} runs.\n`];
const main = results.filter(({ workload }) => MAIN_WORKLOADS.some(({ key }) => key === workload.key));
if (results.length > 0) parts.push(speedTable(results));
if (main.length === MAIN_WORKLOADS.length && !values.alone) {
  parts.push(`The geometric mean of the first eight ratios is ${geometricMean(main).toFixed(2)}x.\n`);
}
if (results.length > 0) parts.push(costTable(results));
// A trial that fails must not cost the results of the others.
let failed = false;
for (const [key, trial] of Object.entries(trials)) {
  try {
    if (chosen.includes(key)) parts.push(await trial(options));
  } catch (error) {
    console.error(`${key} failed:`, error);
    failed = true;
  }
}
console.log(parts.join("\n"));

if (values.write) {
  const page = readFileSync(PAGE, "utf8");
  writeFileSync(
    PAGE,
    page.replace(
      /(<!-- results -->\n)[\s\S]*(<!-- end of results -->)/,
      (_, start, end) => `${start}${parts.join("\n")}${end}`,
    ),
  );
  writeFileSync("docs/performance.svg", chart(results));
}
// With fewer articles start-up weighs more, and the targets do not apply.
process.exit(failed || (options.scale === 1 && parts.join().includes(NOT_MET)) ? 1 : 0);
