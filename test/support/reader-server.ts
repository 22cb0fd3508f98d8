import { article, idOf, wire } from "./files.ts";
import { numberOf } from "./nntp-server.ts";
import { startPeer } from "./peer.ts";

const block = (code, lines) => [code, ...lines, "."].join("\r\n");
const digits = (time) => new Date(time).toISOString().replace(/\D/g, "").slice(0, 14);

function matches(wildmat, name) {
  const fits = (pattern) => new RegExp(`^${pattern.replace("!", "").replaceAll("*", ".*")}$`).test(name);
  return wildmat.split(",").findLast(fits)?.startsWith("!") === false;
}

/**
 * A reader server whose groups a test can change at will. A group maps its article numbers to the
 * numbers in their message-ids. With `verbs`, the server knows only those commands.
 */
export async function readerServer(verbs) {
  const groups = new Map();
  const arrivals = new Map();
  const bounds = ({ articles, next }) =>
    articles.size === 0 ? [next, next - 1] : [Math.min(...articles.keys()), Math.max(...articles.keys())];
  const giving = (code, part) => (argument, session) => {
    const number = argument.startsWith("<") ? 0 : Number(argument || session.current);
    const id = number === 0 ? numberOf(argument) : session.group?.articles.get(number);
    if (id === undefined || server.unlisted.has(id)) return "423 no such article";
    if (number > 0) session.current = number;
    return `${code} ${number} ${idOf(id)}${part ? `\r\n${wire(part(server.textOf(id))).trimEnd()}` : ""}`;
  };
  const replies = {
    LIST: () =>
      block(
        215,
        [...groups].map(([name, group]) => `${name} ${bounds(group).reverse().join(" ")} y`),
      ),
    GROUP(name, session) {
      const group = groups.get(name);
      session.group = group;
      session.current = group && bounds(group)[0];
      return group ? `211 ${group.articles.size} ${bounds(group).join(" ")} ${name}` : "411 no such group";
    },
    XOVER(range, { group }) {
      const [first, last] = range.split("-").map(Number);
      const lines = [...group.articles]
        .filter(([number, id]) => number >= first && number <= last && !server.unlisted.has(id))
        .map(
          ([number, id]) =>
            `${number}\ts\tf\t${new Date(arrivals.get(id) ?? Date.now()).toUTCString()}\t${idOf(id)}\t\t200\t4`,
        );
      return block(224, lines);
    },
    DATE: () => `111 ${digits(Date.now() + server.clock)}`,
    NEWNEWS(rest) {
      const [wildmat, day, time] = rest.split(" ");
      const ids = [...groups].flatMap(([name, { articles }]) =>
        matches(wildmat, name) ? [...articles.values()] : [],
      );
      return block(230, ids.filter((id) => digits(arrivals.get(id)) >= day + time).map(idOf));
    },
    ARTICLE: giving(220, (text) => text),
    HEAD: giving(221, (text) => text.slice(0, text.indexOf("\n\n") + 1)),
    BODY: giving(222, (text) => text.slice(text.indexOf("\n\n") + 2)),
    STAT: giving(223),
    NEXT(_, session) {
      const next = [...session.group.articles.keys()].find((number) => number > session.current);
      return next === undefined ? "421 no more" : replies.STAT(String(next), session);
    },
  };
  const command = (verb, rest, session) => {
    if (verb === "QUIT") return undefined;
    const known = replies[verb] && (verbs?.includes(verb) ?? true);
    return server.interfere(verb, rest, session) ?? (known ? replies[verb](rest, session) : "500 what?");
  };
  const server = Object.assign(await startPeer({ command }), {
    groups,
    /** How far its clock is ahead. */
    clock: 0,
    /** Articles that are counted, but not in the overview. */
    unlisted: new Set(),
    interfere: () => undefined,
    textOf: (id) => article(id),
    post(name, ids, age = 0) {
      if (!groups.has(name)) groups.set(name, { articles: new Map(), next: 1 });
      const group = groups.get(name);
      for (const id of ids) {
        group.articles.set(group.next++, id);
        arrivals.set(id, Date.now() + server.clock - age);
      }
    },
    remove(name, ids) {
      const { articles } = groups.get(name);
      for (const [number, id] of articles) if (ids.includes(id)) articles.delete(number);
    },
    /** Numbers the articles anew from `first`, in their order or in that of `ids`. */
    renumber(name, first, ids = [...groups.get(name).articles.values()]) {
      groups.set(name, {
        articles: new Map(ids.map((id, place) => [first + place, id])),
        next: first + ids.length,
      });
    },
  });
  return server;
}
