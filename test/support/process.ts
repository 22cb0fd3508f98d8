import { spawn } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { onTestFinished } from "vitest";
import { until } from "./wait.ts";

/** Root reads any file unless it gives that up. */
export const UNPRIVILEGED =
  process.getuid() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];

/** Starts a program, which is killed after the test. With `input: null` its stdin stays open. */
export function launch([program, ...args], { input = "", env = {}, ...options } = {}) {
  const child = spawn(program, args.map(String), { env: { ...process.env, ...env }, ...options });
  const running = {
    child,
    stdout: "",
    stderr: "",
    kill: (signal = "SIGTERM") => child.kill(signal),
    /** Resolves when its stderr matches. */
    says: (pattern) =>
      until(() => pattern.exec(running.stderr)).catch(() => {
        throw new Error(`it never said ${pattern}, only:\n${running.stderr}`);
      }),
    ended: once(child, "close").then(([code, signal]) => ({
      code: code ?? signal,
      stdout: running.stdout,
      stderr: running.stderr,
    })),
    stop(signal = "SIGTERM") {
      child.kill(signal);
      return running.ended;
    },
  };
  for (const name of ["stdout", "stderr"]) {
    child[name].setEncoding(options.encoding ?? "utf8").on("data", (text) => {
      running[name] += text;
    });
  }
  child.stdin.on("error", () => {});
  if (input !== null) child.stdin.end(input);
  onTestFinished(async () => {
    if (child.kill("SIGKILL")) await once(child, "exit");
  });
  return running;
}

/** The stdout of a program that must succeed. */
export async function output(command, options) {
  const { code, stdout, stderr } = await launch(command, options).ended;
  if (code !== 0) throw new Error(`${command.join(" ")} exited with ${code}:\n${stdout}${stderr}`);
  return stdout;
}

// Below the kernel's own range, and apart from those of the other test processes, so that nothing
// else takes a port between here and the server that is to listen on it.
const FIRST_PORT = 20_000 + 1000 * (Number(process.env.VITEST_POOL_ID ?? 0) % 12);
let ports = process.pid;

export async function freePort() {
  for (;;) {
    const port = FIRST_PORT + (ports++ % 1000);
    const server = createServer().listen(port, "127.0.0.1");
    if (await once(server, "listening").catch(() => false)) {
      await new Promise((done) => server.close(done));
      return port;
    }
  }
}

export function listening(port) {
  return until(async () => {
    const socket = connect(port, "127.0.0.1");
    const connected = await once(socket, "connect").catch(() => false);
    socket.destroy();
    return connected;
  });
}
