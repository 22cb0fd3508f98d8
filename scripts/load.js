// Imports a script that is in TypeScript, which Node 20 cannot do itself. It writes no file, so that builds
// can run side by side.
import { fileURLToPath } from "node:url";
import { build } from "esbuild";

export async function load(script) {
  const { outputFiles } = await build({
    entryPoints: [fileURLToPath(new URL(script, import.meta.url))],
    bundle: true,
    write: false,
    format: "esm",
    platform: "node",
  });
  // Without a name, each line of a stack trace would hold the whole script.
  const code = `${outputFiles[0].text}\n//# sourceURL=scripts/${script}`;
  return import(`data:text/javascript,${encodeURIComponent(code)}`);
}
