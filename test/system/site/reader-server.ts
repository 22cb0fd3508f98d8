// The reader commands of RFC 3977, over groups that the model changes under them.
//
// `groups` maps a name to { articles, next }: the articles by number, and the number that comes next.
import { createInterface } from "node:readline";

const block = (first, lines) => `${[first, ...lines, "."].join("\r\n")}\r\n`;
const header = (article, name) => new RegExp(`^${name}: (.*)`, "im").exec(article.text)?.[1] ?? "";

function marksOf({ articles, next }) {
  const numbers = [...articles.keys()];
  return numbers.length > 0 ? [Math.min(...numbers), Math.max(...numbers)] : [next, next - 1];
}

export function serveReader(socket, groups) {
  let selected = "";

  const inRange = (range = "1-") => {
    const [low, high = low] = range.split("-");
    const all = [...groups.get(selected).articles];
    return all.filter(([number]) => number >= Number(low) && (high === "" || number <= Number(high)));
  };
  const listing = (first, range, line) => {
    if (!selected) return "412 no group selected";
    return inRange(range).length > 0 ? block(first, inRange(range).map(line)) : "423 none in that range";
  };
  const retrieve = (which = "", reply) => {
    if (which.startsWith("<")) {
      const all = [...groups.values()].flatMap(({ articles }) => [...articles.values()]);
      const article = all.find(({ id }) => id === which);
      return article ? reply(`0 ${which}`, article) : "430 no such article";
    }
    if (!selected) return "412 no group selected";
    const article = groups.get(selected).articles.get(Number(which));
    return article ? reply(`${which} ${article.id}`, article) : "423 no such number";
  };

  const commands = {
    CAPABILITIES: () => block("101 list", ["VERSION 2", "READER", "OVER", "HDR", "LIST ACTIVE"]),
    MODE: (mode) => (mode === "READER" ? "201 no posting" : "501 no such mode"),
    DATE: () => `111 ${new Date().toISOString().replace(/\D/g, "").slice(0, 14)}`,
    QUIT: () => "205 bye",
    LIST(keyword = "ACTIVE", pattern = "*") {
      if (keyword !== "ACTIVE") return "503 no such list";
      const names = [...groups.keys()].filter((name) =>
        pattern
          .split(",")
          .some((one) => (one.endsWith("*") ? name.startsWith(one.slice(0, -1)) : name === one)),
      );
      return block(
        "215 list",
        names.map((name) => `${name} ${marksOf(groups.get(name)).reverse().join(" ")} y`),
      );
    },
    GROUP(name) {
      if (!groups.has(name)) return "411 no such group";
      selected = name;
      return `211 ${groups.get(name).articles.size} ${marksOf(groups.get(name)).join(" ")} ${name}`;
    },
    LISTGROUP(name = selected, range) {
      const reply = commands.GROUP(name);
      return groups.has(name)
        ? block(
            reply,
            inRange(range).map(([number]) => number),
          )
        : reply;
    },
    OVER: (range) =>
      listing("224 overview", range, ([number, article]) => {
        const fields = ["Subject", "From", "Date", "Message-ID", "References"].map((name) =>
          header(article, name),
        );
        return [number, ...fields, article.block.length, header(article, "Lines")].join("\t");
      }),
    HDR: (name, range) =>
      listing("225 headers", range, ([number, article]) => `${number} ${header(article, name)}`),
    STAT: (which) => retrieve(which, (place) => `223 ${place}`),
    HEAD: (which) =>
      retrieve(which, (place, article) => block(`221 ${place}`, article.block.split("\r\n\r\n", 1))),
    ARTICLE: (which) => retrieve(which, (place, article) => `220 ${place}\r\n${article.block}`),
  };

  socket.write("201 reader\r\n");
  const lines = createInterface({ input: socket, crlfDelay: Infinity }).on("error", () => {});
  lines.on("line", (line) => {
    const [verb, ...words] = line.split(" ");
    const reply = commands[verb]?.(...words) ?? "500 what?";
    if (socket.writable) socket.write(reply.endsWith("\r\n") ? reply : `${reply}\r\n`);
    if (verb === "QUIT") socket.end();
  });
}
