// Serves the status page, /metrics and /healthz over HTTP. No request changes anything.

import { createServer, type Server } from "node:http";
import type { AddressInfo } from "node:net";
import { cause, EXIT, UserError } from "../base/errors.ts";
import type { Listen } from "../config/values.ts";
import { formatAddress } from "../nntp/address.ts";
import { CONTENT_TYPE } from "./publish-metrics.ts";
import { PAGE_HEADERS } from "./status-page.ts";

/** Keeps clients from using up the descriptors that the feed needs. */
const MOST_CONNECTIONS = 64;

export interface Endpoints {
  page(): Promise<string>;
  metrics(): Promise<string>;
  /** What is wrong with the process itself, if anything. A peer that is down is not that. */
  trouble(): string | undefined;
}

export class HttpServer {
  private constructor(private readonly server: Server) {}

  static async listen(address: Listen, endpoints: Endpoints): Promise<HttpServer> {
    const server = createServer(async (request, response) => {
      const path = request.url?.split("?")[0];
      if (path === "/" && request.method !== "GET" && request.method !== "HEAD")
        return void response.writeHead(405, { allow: "GET, HEAD" }).end();
      const [status, body] = await answer(path, endpoints).catch(
        (error) => [503, `${cause(error)}\n`] as const,
      );
      const headers = path === "/" && status === 200 ? PAGE_HEADERS : { "content-type": CONTENT_TYPE };
      response.writeHead(status, { ...headers, "x-content-type-options": "nosniff" }).end(body);
    });
    server.maxConnections = MOST_CONNECTIONS;
    await new Promise<void>((resolve, reject) => {
      server.on("error", (error) => {
        reject(
          new UserError(EXIT.config, `cannot serve metrics on ${formatAddress(address)}: ${cause(error)}`),
        );
      });
      server.listen(address, resolve);
    });
    return new HttpServer(server);
  }

  get url(): string {
    const { address, port } = this.server.address() as AddressInfo;
    return `http://${formatAddress({ host: address, port })}/metrics`;
  }

  close(): void {
    this.server.close();
    this.server.closeAllConnections();
  }
}

async function answer(path: string | undefined, endpoints: Endpoints): Promise<readonly [number, string]> {
  if (path === "/") return [200, await endpoints.page()];
  if (path === "/metrics") return [200, await endpoints.metrics()];
  if (path !== "/healthz") return [404, "There are /, /metrics and /healthz.\n"];
  const trouble = endpoints.trouble();
  return trouble ? [503, `${trouble}\n`] : [200, "ok\n"];
}
