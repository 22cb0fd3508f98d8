import { join } from "node:path";
import { put, scratch } from "./files.ts";
import { tool } from "./needs.ts";
import { freePort, launch, listening, output } from "./process.ts";

/** A self-signed certificate. `flags` makes newspump trust it. */
export async function certificate(names = "IP:127.0.0.1") {
  const directory = scratch();
  const [cert, key] = ["cert.pem", "key.pem"].map((name) => join(directory, name));
  const request =
    "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=news.example.net";
  await output([...request.split(" "), "-addext", `subjectAltName=${names}`, "-keyout", key, "-out", cert]);
  return { cert, key, flags: ["--tls-ca", cert] };
}

/** Puts TLS in front of a server. */
export async function stunnel(server, { cert, key }, more = "") {
  const port = await freePort();
  const text = `foreground = quiet\nsyslog = no\npid =\n[nntp]\naccept = 127.0.0.1:${port}\nconnect = 127.0.0.1:${server.port}\ncert = ${cert}\nkey = ${key}\n${more}`;
  launch([tool("stunnel4"), put(join(scratch(), "stunnel.conf"), text)]);
  await listening(port);
  return { url: `nntps://127.0.0.1:${port}` };
}
