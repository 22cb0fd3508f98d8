// A transit server that shares no code with newspump and behaves until a script says otherwise.
//
// A script has up to three hooks. Each returns a reply to send instead of the proper one, `false`
// for none, or nothing to leave the matter to the server:
//
//   greet(session)
//   command(verb, argument, session)   for each line; for TAKETHIS, before its article has come
//   article(id, block, session)

export class NntpServer {
  /** By message-id: the data block, as it came. */
  articles = new Map();
  commands = [];
  sessions = [];
  /** The ids of all data blocks, whether or not they were kept. */
  bodies = [];

  constructor(script = {}) {
    this.script = script;
  }

  count(verb) {
    return this.commands.filter((line) => line.split(" ")[0] === verb).length;
  }

  attach(socket) {
    const session = new Session(this, socket);
    this.sessions.push(session);
    session.number = this.sessions.length;
    session.answer(this.script.greet?.(session), () => "200 ready");
  }
}

class Session {
  /** Offers on this connection so far. */
  offers = 0;
  text = "";
  incoming = undefined;

  constructor(server, socket) {
    this.server = server;
    this.use(socket);
  }

  /** Also for going on through TLS. */
  use(socket) {
    this.socket?.off("data", this.receive);
    this.socket = socket.on("error", () => {}).on("data", this.receive);
  }

  send(line) {
    const { write = (text) => this.socket.write(text, "latin1") } = this.server.script;
    if (this.socket.writable) write(`${line}\r\n`, this);
  }

  /** Says a last line, if one is given, and closes. Returns what a hook must then return. */
  hangUp(line) {
    if (line) this.send(line);
    this.socket.end();
    return false;
  }

  answer(scripted, proper) {
    const reply = scripted ?? proper();
    if (reply) this.send(reply);
    return reply;
  }

  receive = (chunk) => {
    this.text += chunk.toString("latin1");
    while (this.socket.writable) {
      const { incoming, text } = this;
      const end = text.indexOf(incoming ? "\r\n.\r\n" : "\r\n");
      if (end < 0) {
        if (incoming && text.length > 4)
          [incoming.block, this.text] = [incoming.block + text.slice(0, -4), text.slice(-4)];
        return;
      }
      this.text = text.slice(end + (incoming ? 5 : 2));
      this.incoming = undefined;
      if (incoming) this.article(incoming, incoming.block + text.slice(0, end + 5));
      else this.command(text.slice(0, end));
    }
  };

  command(line) {
    const { script, commands } = this.server;
    const [verb, ...words] = line.split(" ");
    const id = words.join(" ");
    commands.push(line);
    this.lastVerb = verb;
    if (["CHECK", "TAKETHIS", "IHAVE"].includes(verb)) this.offers++;
    const scripted = script.command?.(verb, id, this);
    const reply = this.answer(scripted, () => this.proper(verb, id));
    if (verb === "TAKETHIS") this.incoming = { verb, id, block: "", answered: scripted !== undefined };
    else if (verb === "IHAVE" && /^335/.test(reply)) this.incoming = { verb, id, block: "", answered: false };
  }

  proper(verb, id) {
    const has = this.server.articles.has(id);
    if (verb === "QUIT") return this.hangUp("205 bye");
    const replies = {
      CAPABILITIES: "101 list\r\nVERSION 2\r\nIHAVE\r\nSTREAMING\r\n.",
      MODE: id === "STREAM" ? "203 go on" : "501 no such mode",
      CHECK: `${has ? 438 : 238} ${id}`,
      TAKETHIS: false,
      IHAVE: has ? "435 have it" : "335 send it",
      STAT: has ? `223 0 ${id}` : "430 not here",
    };
    return replies[verb] ?? "500 what?";
  }

  article({ verb, id, answered }, block) {
    const { script, articles, bodies } = this.server;
    bodies.push(id);
    if (answered) return;
    this.answer(script.article?.(id, block, this), () => {
      if (articles.has(id)) return verb === "IHAVE" ? "437 duplicate" : `439 ${id}`;
      articles.set(id, block);
      return verb === "IHAVE" ? "235 thanks" : `239 ${id}`;
    });
  }
}

/** A `command` hook for a server that does not stream. */
export function ihaveOnly(verb) {
  return ["CAPABILITIES", "MODE", "CHECK"].includes(verb) ? "500 what?" : undefined;
}

export const numberOf = (id) => Number.parseInt(id.slice(1), 10);

/** The script of a server that wants the articles up to a number, and none after. */
export function wantsUpTo(last) {
  return {
    command: (verb, id) => (verb === "CHECK" && numberOf(id) > last ? `438 ${id}` : undefined),
    article: (id) => (numberOf(id) > last ? `439 ${id}` : undefined),
  };
}
