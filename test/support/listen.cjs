// Listens on port 119, and hands the socket to its parent, which may be in another network namespace.
const server = require("node:net").createServer();
server.listen(119, () => process.send("listening", server));
