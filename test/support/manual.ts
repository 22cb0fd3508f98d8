import { readFileSync } from "node:fs";

const sections = () =>
  readFileSync("docs/guide.md", "utf8")
    .split(/^#{2,3} /m)
    .map((text) => ({
      heading: text.slice(0, text.indexOf("\n")),
      commands: [...text.matchAll(/```sh\n([^`]*)```/g)].map(([, lines]) => lines).join(""),
    }));

/** The shell commands that the guide gives under a heading, up to the next one. */
export const commandsUnder = (wanted) => sections().find(({ heading }) => heading === wanted).commands;

export const headingsWithCommands = () =>
  sections().flatMap(({ heading, commands }) => (commands ? heading : []));
