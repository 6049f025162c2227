// Runs in the browser: a log in IndexedDB that connects to a hub, and reports each of its roots.
import { GossipLog } from "@canvas-js/gossiplog/idb";

/** @param {Uint8Array} bytes */
const hex = (bytes) => [...bytes].map((byte) => byte.toString(16).padStart(2, "0")).join("");

async function main() {
  const log = await GossipLog.open({ topic: "test", apply: () => {} });
  let reported = Promise.resolve(new Response());
  log.addEventListener("commit", ({ detail }) => {
    reported = reported.then(() => fetch("/root", { method: "POST", body: hex(detail.root.hash) }));
  });
  log.addEventListener("message", ({ detail }) => {
    if (detail.message.payload === "ping") void log.append("pong");
  });
  for (let count = 0; count < 5; count++) await log.append(`written offline ${count}`);
  await log.connect(new URLSearchParams(location.search).get("hub") ?? "");
}

main().catch((error) => console.error(error));
