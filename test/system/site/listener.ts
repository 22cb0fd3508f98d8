// A loopback port that stays taken while its server is down, so that no other site can come to own it.
import { once } from "node:events";
import { createServer } from "node:net";

export class Listener {
  sockets = new Set();
  /** While the server is down: "resets" or "says 400". */
  outage = undefined;

  async listen(serve) {
    this.server = createServer({ noDelay: true }, (socket) => {
      this.sockets.add(socket);
      socket.on("error", () => {}).on("close", () => this.sockets.delete(socket));
      if (!this.outage) serve(socket);
      else if (this.outage === "resets") socket.resetAndDestroy();
      else socket.resume().end("400 down for now\r\n");
    });
    await once(this.server.listen(0, "127.0.0.1"), "listening");
    return `nntp://127.0.0.1:${this.server.address().port}`;
  }

  goDown(outage) {
    this.outage = outage;
    for (const socket of this.sockets) socket.destroy();
  }

  close() {
    this.goDown("resets");
    this.server?.close();
  }
}
