// Gives a server a steady flow of articles by IHAVE, so that the program under test has no part in that.
import { connect } from "node:net";
import { createInterface } from "node:readline";
import { sleep } from "../../support/wait.ts";

const BEFORE_AND_AFTER = 15;

export class Poster {
  /** `next` returns a new message-id and its article in wire format. */
  constructor(port, next) {
    this.port = port;
    this.next = next;
  }

  /** Posts from before `act` starts until after it has ended. Every article must be accepted. */
  async during(act) {
    const socket = connect({ port: this.port, host: "127.0.0.1", noDelay: true });
    const replies = createInterface({ input: socket, crlfDelay: Infinity })[Symbol.asyncIterator]();
    const ask = async (text, code) => {
      socket.write(text, "latin1");
      const { value } = await replies.next();
      if (!value?.startsWith(code)) throw new Error(`the server said ${value} instead of ${code}`);
    };
    const post = async (count) => {
      for (let left = count; left > 0; left--) {
        const [id, block] = this.next();
        await ask(`IHAVE ${id}\r\n`, "335");
        await ask(block, "235");
      }
    };
    let acting = true;
    const flow = async () => {
      for (; acting; await sleep(10)) await post(1);
      await post(BEFORE_AND_AFTER);
    };
    const perform = async () => {
      await act();
      acting = false;
    };
    try {
      await ask("", "20");
      await post(BEFORE_AND_AFTER);
      await Promise.all([flow(), perform()]);
    } finally {
      acting = false;
      socket.destroy();
    }
  }
}
