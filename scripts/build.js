// node scripts/build.js [ROOT]: builds ROOT/dist, by default the checkout's: the WebAssembly kernel, the manual
// pages, the code that starts the program, the channel's first stage, the program and its reader thread.
// The last two are each one CommonJS file, whose parts are set up when first used: as ES modules they take
// 40 ms longer to start.
import { readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import asc from "assemblyscript/asc";
import { build } from "esbuild";
import { load } from "./load.js";

const checkout = fileURLToPath(new URL("..", import.meta.url));
const dist = resolve(process.argv[2] ?? checkout, "dist");
process.chdir(checkout);
rmSync(dist, { recursive: true, force: true });

for (const [name, simd] of Object.entries({ kernel: "--enable", "kernel-scalar": "--disable" })) {
  const { error } = await asc.main(
    [
      "src/article/assembly/kernel.ts",
      ...["--outFile", join(dist, `${name}.wasm`), "-O3", "--noAssert", "--runtime", "stub"],
      ...[simd, "simd", "--enable", "threads", "--importMemory", "--noExportMemory", "--sharedMemory"],
      ...["--initialMemory", "1", "--maximumMemory", "65536"],
    ],
    { stderr: process.stderr },
  );
  if (error) throw error;
}

const { dependencies, optionalDependencies, engines, version } = JSON.parse(
  readFileSync("package.json", "utf8"),
);
const bundles = {
  outdir: dist,
  outExtension: { ".js": ".cjs" },
  bundle: true,
  format: "cjs",
  platform: "node",
  external: Object.keys({ ...dependencies, ...optionalDependencies }),
  logLevel: "warning",
};
const target = `node${/[\d.]+/.exec(engines.node)[0]}`;
await build({
  ...bundles,
  entryPoints: { main: "src/cli/main.ts", worker: "src/spool/threads/worker.ts" },
  target,
  supported: { "dynamic-import": false },
  banner: { js: '"use strict";\nconst moduleUrl = require("node:url").pathToFileURL(__filename).href;' },
  define: { "import.meta.url": "moduleUrl" },
});
// These two also run on a Node that is too old for the rest: one to keep innd's lines, and one to say so.
await build({ ...bundles, entryPoints: ["src/inn/channel/first-stage.ts"], target: "node18" });
await build({ ...bundles, entryPoints: ["src/cli/start.ts"], target: "node6.5" });

const { commandPage } = await load("manual/command-page.ts");
writeFileSync(join(dist, "newspump.1"), commandPage(readFileSync("docs/commands.md", "utf8"), version));
const { configPage } = await load("manual/config-page.ts");
writeFileSync(join(dist, "feeds.toml.5"), configPage(readFileSync("docs/configuration.md", "utf8"), version));
