// npm run deb: see deb/main.ts.
import { fileURLToPath } from "node:url";
import { load } from "./load.js";

const { main } = await load("deb/main.ts");
main(fileURLToPath(new URL("..", import.meta.url)));
