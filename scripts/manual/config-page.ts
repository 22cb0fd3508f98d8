// feeds.toml(5), from docs/configuration.md.

import { toRoff } from "./markdown.ts";
import { CONFIG_FILES, items, REST_OF_MANUAL } from "./roff.ts";

export function configPage(markdown: string, version: string): string {
  return [
    `.TH FEEDS.TOML 5 "" "newspump ${version}" "File Formats"`,
    // Keys and values must not be hyphenated, and lines with long ones cannot be justified.
    ".nh",
    ".ad l",
    ".SH NAME",
    "feeds.toml \\- the configuration of newspump",
    ...toRoff(markdown),
    ".SH FILES",
    ...items({ [CONFIG_FILES]: "newspump reads the first of these that exists, unless -c names another." }),
    '.SH "SEE ALSO"',
    "newspump(1), newsfeeds(5).",
    ".PP",
    REST_OF_MANUAL,
    "",
  ].join("\n");
}
