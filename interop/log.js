// Opens the reference's log, and reports its commits as the control protocol wants them.
import { encodeId } from "@canvas-js/gossiplog";
import { GossipLog } from "@canvas-js/gossiplog/sqlite";
import { ed25519 } from "@canvas-js/signatures";

/** @typedef {import("@canvas-js/gossiplog").SignedMessage} SignedMessage */

const ROUTES = { pubsub: "gossip", push: "push", sync: "sync" };

/** @param {Uint8Array} bytes */
export const hex = (bytes) => Buffer.from(bytes).toString("hex");

/**
 * @param {string} event
 * @param {object} fields
 */
export function emit(event, fields) {
  const at = Math.round((performance.timeOrigin + performance.now()) * 1000);
  console.log(JSON.stringify({ event, at, ...fields }));
}

/**
 * @param {string} topic
 * @param {string | undefined} directory
 * @param {Uint8Array} seed
 */
export async function openLog(topic, directory, seed) {
  const signer = ed25519.create({ type: "ed25519", privateKey: seed });
  const log = new GossipLog({ topic, directory, signer, apply: () => {} });
  await finishInterruptedCommit(log);

  let root = hex((await log.tree.read((tree) => tree.getRoot())).hash);
  let count = await log.db.count("$messages");
  const heads = new Set((await log.getClock())[1]);
  const status = () => ({ root, count, heads: [...heads].sort() });

  /**
   * The reference names the other end of a WebSocket by its URL.
   * @type {Map<string, string>}
   */
  const alias = new Map();

  // Each commit holds one message, but its event says neither which nor what the heads are now.
  /** @type {SignedMessage[]} */
  const applied = [];
  log.addEventListener("message", ({ detail }) => applied.push(detail));
  log.addEventListener("commit", ({ detail }) => {
    const { id, signature, message, source } = /** @type {SignedMessage} */ (applied.shift());
    for (const parent of message.parents) heads.delete(parent);
    heads.add(id);
    [root, count] = [hex(detail.root.hash), count + 1];
    const own = signature.publicKey === signer.publicKey ? "append" : "insert";
    const route = source ? { via: ROUTES[source.type], from: alias.get(source.peer) ?? source.peer } : { via: own };
    emit("commit", { ...status(), messages: [{ id, author: signature.publicKey, parents: message.parents, ...route }] });
  });
  log.addEventListener("sync", ({ detail: { peer = "", messageCount } }) => {
    emit("sync", { peer: alias.get(peer) ?? peer, phase: "done", messages: messageCount });
  });
  return { log, status, alias };
}

/**
 * The reference writes a message to SQLite and then to its merkle tree in LMDB. A kill in between
 * leaves a head that the tree lacks, and that no peer could ever fetch.
 * @param {GossipLog<unknown>} log
 */
async function finishInterruptedCommit(log) {
  for (const id of (await log.getClock())[1]) {
    await log.tree.write(async (tree) => {
      if (!tree.has(encodeId(id))) await /** @type {any} */ (log).apply(tree, await log.get(id));
    });
  }
}
