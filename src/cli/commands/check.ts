// `newspump check`: reports every mistake in feeds.toml, and what the user who will run it cannot read or write.

import { existsSync } from "node:fs";
import { dirname } from "node:path";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { findUser, isRoot } from "../../base/file-owner.ts";
import { plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { ConfigError } from "../../config/config-files.ts";
import { loadConfig } from "../../config/load.ts";
import { printJson, warn } from "../../observe/output.ts";
import { accessProblems, become, runnerOf } from "../../runtime/access.ts";
import { absenceOf } from "../../runtime/configured-sources.ts";
import type { Arguments } from "../arguments.ts";
import { configFile } from "../options.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const file = args.operands[0] ?? configFile(args);
  let config: Config;
  try {
    config = loadConfig(file);
  } catch (error) {
    if (args.has("json") && error instanceof ConfigError)
      printJson({ file, ok: false, errors: error.problems, warnings: [] });
    throw error;
  }
  // The file may be meant for another machine, so these are no errors.
  const warnings = [...config.warnings, ...config.sources.flatMap((source) => absenceOf(source) ?? [])];
  const named = [
    ...config.sources.flatMap((source) =>
      source.type === "diablo" ? [source.spoolRoot, source.dicmd?.[0]] : [],
    ),
    ...[config.log.file, config.metrics.textfile].map((path) => path && dirname(path)),
  ];
  for (const path of named)
    if (path?.startsWith("/") && !existsSync(path)) warnings.push(`there is no ${path}`);
  for (const { name, link } of config.peers) {
    const encrypted = link.address.tls || link.starttls;
    if (encrypted && !link.tls.verify)
      warnings.push(`${name}: tls_verify is off, so anyone on the way can pose as this peer`);
    if (!encrypted && (link.tls.ca || link.tls.cert))
      warnings.push(`${name}: its certificates are not used without nntps:// or starttls = true`);
  }
  for (const { link } of [...config.peers, ...config.sources.filter((source) => "link" in source)]) {
    const { address, proxy = "none" } = link;
    if (/\.onion\.?$/i.test(address.host) && (proxy === "none" || !proxy.resolves))
      warnings.push(
        `${address.host} would be looked up here: it needs a proxy, as in proxy = "socks5h://127.0.0.1:9050"`,
      );
  }
  const { user, errors, doubts } = checkAccess(args, file, config);
  warnings.push(...doubts);
  for (const warning of warnings) warn(`warning: ${warning}`);
  const ok = errors.length === 0;
  const counts = `${plural(config.sources.length, "source")}, ${plural(config.peers.length, "peer")}`;
  args.print(
    { file, ok, user, errors: errors.map((message) => ({ file, line: 0, key: "", message })), warnings },
    ...(ok ? [`${file} is valid: ${counts}.`] : []),
  );
  if (!ok) throw new UserError(EXIT.config, ...errors);
  return EXIT.ok;
}

/**
 * Tests what the user who will run the configuration can read and write. Root becomes that user to do so. If
 * the user is only a guess, the problems are warnings.
 */
function checkAccess(
  args: Arguments,
  file: string,
  config: Config,
): { user: string | null; errors: string[]; doubts: string[] } {
  const named = args.text("user");
  const found = named === undefined ? undefined : findUser(named);
  if (named !== undefined && !found) throw args.misuse(`there is no user called "${named}"`);
  const runner = found ? { ...found, certain: true } : runnerOf(config);
  const isOther = runner !== undefined && runner.uid !== process.geteuid?.();
  if (isOther && !isRoot()) {
    const doubt = `access was not tested; for that, run this as ${runner.name} or as root`;
    return { user: null, errors: [], doubts: [doubt] };
  }
  const who = runner ? `the user ${runner.name}` : "this user";
  const problems: string[] = [];
  if (isOther) {
    become(runner);
    try {
      // Again, for the file itself and the passwords and certificates that it names.
      loadConfig(file);
    } catch (error) {
      if (!(error instanceof UserError)) throw error;
      problems.push(...error.lines.map((line) => `for ${who}: ${line}`));
    }
  }
  problems.push(...accessProblems(config).map((problem) => `${who} ${problem}`));
  const user = runner?.name ?? null;
  return runner?.certain ? { user, errors: problems, doubts: [] } : { user, errors: [], doubts: problems };
}
