// `newspump sink`: runs the receiving server of src/sink until it is stopped.

import { once } from "node:events";
import { EXIT, type ExitCode } from "../../base/errors.ts";
import { formatCount, formatSize } from "../../base/units.ts";
import * as value from "../../config/values.ts";
import { Stop } from "../../runtime/stop.ts";
import { LEGACY_MODES } from "../../sink/settings.ts";
import { Sink } from "../../sink/sink.ts";
import type { Arguments } from "../arguments.ts";

export async function main(args: Arguments): Promise<ExitCode> {
  const stop = new Stop(args.parsed("timeout", value.timeout));
  const sink = await Sink.listen({
    ...(args.parsed("listen", value.listen) ?? {
      host: "127.0.0.1",
      port: args.parsed("port", value.wholeNumber(0, 65535)) ?? 11901,
    }),
    want: args.parsed("want", (text) => value.wholeNumber(0, 100)(text.replace(/%$/, ""))) ?? 100,
    delay: args.parsed("delay", value.duration) ?? 0,
    legacy: args.parsed("legacy", value.oneOf(LEGACY_MODES)) ?? "none",
    store: args.text("store"),
  });
  process.stderr.write(`newspump: the sink listens on ${sink.url}; Ctrl-C ends it\n`);
  if (!stop.soft.aborted) await once(stop.soft, "abort");
  sink.close();
  const { accepted, refused, rejected, bytes } = sink.counts;
  const counts = Object.entries({ accepted, refused, rejected }).map(
    ([name, n]) => `${formatCount(n)} ${name}`,
  );
  args.print(sink.counts, `${counts.join(", ")}; ${formatSize(bytes)} received.`);
  return EXIT.ok;
}
