// `newspump check`: reports every mistake in feeds.toml.

import { EXIT, type ExitCode } from "../../base/errors.ts";
import { printable } from "../../base/octets.ts";
import { plural } from "../../base/units.ts";
import type { Config } from "../../config/config.ts";
import { loadConfig } from "../../config/load.ts";
import { ConfigError } from "../../config/toml-document.ts";
import { printJson } from "../../observe/output.ts";
import { absenceOf } from "../../runtime/configured-sources.ts";
import type { Arguments } from "../arguments.ts";
import { configFile } from "../options.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const file = args.operands[0] ?? configFile(args);
  const json = args.has("json");
  let config: Config;
  try {
    config = loadConfig(file);
  } catch (error) {
    if (json && error instanceof ConfigError)
      printJson({ file, ok: false, errors: error.problems, warnings: [] });
    throw error;
  }
  // The file may be meant for another machine, so these are no errors.
  const warnings = config.sources.flatMap((source) => absenceOf(source) ?? []);
  for (const { name, link } of config.peers) {
    const encrypted = link.address.tls || link.starttls;
    if (encrypted && !link.tls.verify)
      warnings.push(`${name}: tls_verify is off, so anyone on the way can pose as this peer`);
    if (!encrypted && (link.tls.ca || link.tls.cert))
      warnings.push(`${name}: its certificates are not used without nntps:// or starttls = true`);
  }
  for (const warning of warnings) process.stderr.write(`newspump: warning: ${printable(warning)}\n`);
  if (json) printJson({ file, ok: true, errors: [], warnings });
  else
    process.stdout.write(
      `${printable(file)} is valid: ${plural(config.sources.length, "source")}, ${plural(config.peers.length, "peer")}.\n`,
    );
  return EXIT.ok;
}
