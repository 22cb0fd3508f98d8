// The flags of `daemon` and `channel`, as the options of a Service.

import { oneOf, timeout } from "../config/values.ts";
import { ROLES, type ServiceOptions } from "../runtime/service.ts";
import type { Arguments } from "./arguments.ts";
import { loggerSettings, logsArticles, readConfig, whereabouts } from "./options.ts";

export function serviceOptions(args: Arguments): ServiceOptions {
  const role = args.parsed("role", oneOf(ROLES)) ?? "both";
  return {
    command: args.command.name,
    role,
    timeout: args.parsed("timeout", timeout),
    json: args.has("json"),
    where: whereabouts(args),
    async readConfig(files) {
      const config = await readConfig(args, files);
      if (role !== "both" && !config.queue.broker)
        throw args.misuse(`--role ${role} needs a broker: set url under [queue]`);
      return config;
    },
    loggerSettings: (config) => loggerSettings(args, "info", true, config),
    logsArticles: (config) => logsArticles(args, config),
  };
}
