import { readFileSync } from "node:fs";

const sectionsOf = (page) =>
  readFileSync(page, "utf8")
    .split(/^#{2,3} /m)
    .map((text) => ({
      heading: text.slice(0, text.indexOf("\n")),
      commands: [...text.matchAll(/```sh\n([^`]*)```/g)].map(([, lines]) => lines).join(""),
    }));

/** The shell commands that a page of the manual gives under a heading, up to the next one. */
export const commandsUnder = (page, wanted) =>
  sectionsOf(page).find(({ heading }) => heading === wanted).commands;

export const headingsWithCommands = (page) =>
  sectionsOf(page).flatMap(({ heading, commands }) => (commands ? heading : []));
