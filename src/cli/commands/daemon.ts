// `newspump daemon`: follows the sources of feeds.toml and feeds its peers until it is stopped.

import { once } from "node:events";
import { EXIT, type ExitCode, UserError } from "../../base/errors.ts";
import { absenceOf } from "../../runtime/configured-sources.ts";
import { Service } from "../../runtime/service.ts";
import type { Arguments } from "../arguments.ts";
import { serviceOptions } from "../service-options.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const service = await Service.open(serviceOptions(args));
  const { stop } = service;
  // A feeder on a broker needs no lock on the local queue, so any number may share a state directory.
  if (service.role !== "feed") {
    const absences = service.config.sources.flatMap((source) => absenceOf(source) ?? []);
    if (absences.length > 0) throw new UserError(EXIT.noSource, ...absences);
    await service.feeder.own();
  }
  void service.start("must");
  if (!stop.soft.aborted) await once(stop.soft, "abort");
  await service.finish();
  return EXIT.ok;
}
