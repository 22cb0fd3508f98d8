// Bundles the benchmark, which is in TypeScript, and runs it.
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const outfile = "node_modules/.cache/newspump/bench.js";
await build({ entryPoints: ["bench/main.ts"], outfile, bundle: true, format: "esm", platform: "node" });
await import(`../${outfile}`);
