// Bundles the benchmark, which is in TypeScript, and runs it.
import { rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
const outfile = `node_modules/.cache/newspump/bench-${process.pid}.js`;
await build({ entryPoints: ["bench/main.ts"], outfile, bundle: true, format: "esm", platform: "node" });
const { main } = await import(`../${outfile}`);
rmSync(outfile);
process.exit(await main());
