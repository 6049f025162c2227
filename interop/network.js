// The reference's three ways to reach other peers: libp2p, as a browser, and as a hub for browsers.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";

import { NetworkClient } from "@canvas-js/gossiplog/client";
import { NetworkServer } from "@canvas-js/gossiplog/server";
import { generateKeyPairFromSeed } from "@libp2p/crypto/keys";
import { peerIdFromPrivateKey } from "@libp2p/peer-id";
import { multiaddr } from "@multiformats/multiaddr";
import { WebSocketServer } from "ws";

import { emit } from "./log.js";

const REDIAL_MS = 500;
const DIAL_LIMIT_MS = 3000;

/**
 * @param {import("@canvas-js/gossiplog").AbstractGossipLog} log
 * @param {Uint8Array} seed
 * @param {Map<string, string>} alias
 * @param {{listen: string[], dial: string[], bootstrap: string[], connect: string[], serveWs?: string}} flags
 */
export async function createNetwork(log, seed, alias, flags) {
  // Its type comes from another version of @libp2p/interface than the reference has.
  const privateKey = /** @type {any} */ (await generateKeyPairFromSeed("Ed25519", seed));
  const peer = peerIdFromPrivateKey(privateKey).toString();
  // The default bootstrap list names public hosts.
  const libp2p = await log.startLibp2p({ privateKey, start: false, listen: flags.listen, announce: [], bootstrapList: [] });
  /** @type {WebSocketServer | undefined} */
  let hub;
  let hasConnected = false;

  log.addEventListener("connect", ({ detail }) => emit("connected", { peer: alias.get(detail.peer) ?? detail.peer }));
  log.addEventListener("disconnect", ({ detail }) => {
    // A connection may have been replaced by a newer one.
    if (libp2p.getPeers().some((other) => other.toString() === detail.peer)) return;
    emit("disconnected", { peer: alias.get(detail.peer) ?? detail.peer });
  });
  let mesh = "[]";
  setInterval(() => {
    const peers = /** @type {any} */ (libp2p.services.pubsub).getMeshPeers(log.topic);
    if (mesh !== (mesh = JSON.stringify(peers))) emit("mesh", { peers });
  }, 250);

  /** @param {string} address */
  async function keep(address) {
    // Dialling a peer that is connected does nothing.
    for (;; await sleep(REDIAL_MS)) {
      await libp2p.dial(multiaddr(address), { signal: AbortSignal.timeout(DIAL_LIMIT_MS) }).catch(() => {});
    }
  }

  /** @param {string} given A hub's URL, with its name as the fragment. */
  async function keepHub(given) {
    const [url, name] = given.split("#");
    if (name) alias.set(url, name);
    for (;; await sleep(REDIAL_MS)) {
      const client = new NetworkClient(log, url);
      await new Promise((closed) => client.duplex.socket.addEventListener("close", closed));
      log.removeEventListener("message", /** @type {any} */ (client).handleMessage);
    }
  }

  /** @param {string} address Not `log.listen`, which binds every interface. */
  async function serve(address) {
    const [server, { hostname: host, port }] = [new NetworkServer(log), new URL(`ws://${address}`)];
    hub = new WebSocketServer({ host, port: Number(port), perMessageDeflate: false });
    hub.on("connection", (socket, request) => {
      const name = new URL(request.url ?? "", "ws://hub").searchParams.get("peer");
      if (name) alias.set(`ws://${request.socket.remoteAddress}:${request.socket.remotePort}`, name);
      server.handleConnection(/** @type {any} */ (socket), request);
    });
    await once(hub, "listening");
  }

  return {
    peer,
    keep,
    /** A held peer does not listen yet, which also lets nothing through. */
    promisedAddresses: { listen: flags.listen.map((address) => `${address}/p2p/${peer}`) },

    async listen() {
      await libp2p.start();
      if (flags.serveWs && !hub) await serve(flags.serveWs);
      const bound = /** @type {import("node:net").AddressInfo | undefined} */ (hub?.address());
      return { listen: libp2p.getMultiaddrs().map(String), serve_ws: bound && `${bound.address}:${bound.port}` };
    },

    connect() {
      if (hasConnected) return;
      hasConnected = true;
      [...flags.dial, ...flags.bootstrap].forEach(keep);
      flags.connect.forEach(keepHub);
    },
  };
}
