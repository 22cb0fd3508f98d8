// Builds dist/: the WebAssembly kernel, the program and its reader thread.
// The program is bundled because loading its modules one by one doubles the start-up time.
import { readFileSync, rmSync } from "node:fs";
import { fileURLToPath } from "node:url";
import asc from "assemblyscript/asc";
import { build } from "esbuild";

process.chdir(fileURLToPath(new URL("..", import.meta.url)));
rmSync("dist", { recursive: true, force: true });

const { error } = await asc.main(
  [
    "src/article/assembly/kernel.ts",
    ...["--outFile", "dist/kernel.wasm", "-O3", "--noAssert", "--runtime", "stub"],
    ...["--enable", "simd,threads", "--importMemory", "--noExportMemory", "--sharedMemory"],
    ...["--initialMemory", "1", "--maximumMemory", "65536"],
  ],
  { stderr: process.stderr },
);
if (error) throw error;

const { engines } = JSON.parse(readFileSync("package.json", "utf8"));
await build({
  entryPoints: { main: "src/cli/main.ts", worker: "src/spool/reader/worker.ts" },
  outdir: "dist",
  bundle: true,
  splitting: true,
  format: "esm",
  platform: "node",
  target: `node${engines.node.replace(">=", "")}`,
  packages: "external",
  logLevel: "warning",
});
