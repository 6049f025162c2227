// Opens page.js in headless Chromium, and prints its roots as JSON Lines until stdin ends.
// Usage: node browser.js HUB_URL PROFILE_FOLDER
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { fileURLToPath } from "node:url";

import { build } from "esbuild";

const [hub, profile] = process.argv.slice(2);
const entry = fileURLToPath(new URL("page.js", import.meta.url));
const bundle = await build({ entryPoints: [entry], bundle: true, platform: "browser", write: false });

const server = createServer(async (request, response) => {
  if (request.url === "/root") console.log(JSON.stringify({ event: "commit", root: await text(request) }));
  response.setHeader("Content-Type", request.url === "/page.js" ? "text/javascript; charset=utf-8" : "text/html");
  response.end(request.url === "/page.js" ? bundle.outputFiles[0].text : '<script src="/page.js"></script>');
}).listen(0, "127.0.0.1");
await once(server, "listening");
const { port } = /** @type {import("node:net").AddressInfo} */ (server.address());

const flags = [
  "--headless",
  "--disable-gpu",
  "--enable-logging=stderr",
  `--user-data-dir=${profile}`,
  // It contacts nothing but the page and the hub.
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  ...["no-first-run", "disable-quic", "disable-sync", "disable-background-networking", "disable-component-update"].map((flag) => `--${flag}`),
  ...(process.getuid?.() === 0 ? ["--no-sandbox"] : []),
];
console.log(JSON.stringify({ event: "ready" }));
const browser = spawn(process.env.CHROMIUM ?? "chromium", [...flags, `http://127.0.0.1:${port}/?hub=${hub}`], { stdio: ["ignore", "ignore", "inherit"] });
await once(process.stdin.resume(), "end");
browser.kill();
await once(browser, "exit");
process.exit(0);
