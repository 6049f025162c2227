// Ends TLS in front of a hub, until stdin ends. Usage: node tls-proxy.js KEY CERTIFICATE HUB_PORT
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { pipeline } from "node:stream";
import { createServer } from "node:tls";

const [key, cert, port] = process.argv.slice(2);
const server = createServer({ key: readFileSync(key), cert: readFileSync(cert) }, (client) => {
  pipeline(client, connect(Number(port), "127.0.0.1"), client, () => {});
});
server.listen(0, "127.0.0.1", () => console.log(JSON.stringify({ event: "ready", address: server.address() })));
process.stdin.resume().on("end", () => process.exit(0));
