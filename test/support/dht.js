/** Simulated networks that run the DHT, and ways to look into them. */
import * as assert from 'uvu/assert';
import { Contact, NO_BYTES, definePlugin, fromUtf8, utf8 } from '../../core/index.ts';
import { Bloom } from '../../plugins/dht/bloom.ts';
import { nearest } from '../../plugins/dht/distance.ts';
import { LocalNode } from '../../plugins/dht/local.ts';
import { manifest } from '../../plugins/dht/manifest.ts';
import { findTopic } from '../../plugins/dht/wire.ts';
import { bigNet, section } from './net.js';

export const SETTLE_MS = 30_000;

/** `prepare` may change the nodes before they boot. */
export function dhtNet(shape = 'scale-free:30', prepare = () => {}) {
  const net = bigNet(shape);
  for (const node of net.nodes) node.sections.push(section('plugin', 'dht', { enabled: '1' }));
  prepare(net);
  return net.boot(SETTLE_MS);
}

/** Runs none of the DHT's behaviour, but lends the test its parts, as `node.local`. */
export function makeRogue(node) {
  const rogue = definePlugin(manifest, (context) => {
    node.local = new LocalNode(context);
    context.provide('dht', () => ({}));
  });
  const plugins = node.options.plugins.filter((plugin) => plugin.manifest !== manifest);
  node.options = { plugins: [...plugins, rogue] };
}

export const dhtOf = (node) => node.service('dht');
export const wait = (node, promise) => node.world.clock.wait(promise);
export const running = (net) => net.nodes.filter(({ isRunning }) => isRunning);
export const addressesOf = (nodes) => nodes.map(({ address }) => address).sort();
export const textsOf = (results) => results.map(({ data }) => fromUtf8(data)).sort();
export const emptyFilter = () => Bloom.sizedFor(0, 0).bytes;

export function blockOf(net, key, text, type = 'value') {
  return { type, key: net.world.crypto.sha256(utf8(key)), data: utf8(text) };
}

export const put = (node, block, options) => wait(node, dhtOf(node).put(block, options));

/** The results of a get that must come to its end. */
export async function get(node, { type, key }, options = {}) {
  const results = [];
  const running = dhtOf(node).get({ type, key, ...options }, (result) => results.push(result));
  assert.ok(await wait(node, running.done), `the get was cut short: ${running.incomplete}`);
  return results;
}

/** The running nodes, nearest the block first. */
export const byDistance = (net, { key }) => nearest(key, running(net), Infinity);

/** Asks every node directly, in a way that changes nobody's contacts. */
export async function holdersOf(net, { type, key }, query = NO_BYTES) {
  const holds = async ({ node, id, address }) => {
    const contact = new Contact(id, node.runtime.protocol).toBytes();
    const get = { type, query, seen: emptyFilter() };
    const request = { contact, serves: false, key, width: 0, get };
    const reply = await node.messages.client.request(
      node.runtime.scope,
      address,
      findTopic,
      request,
    );
    return reply.values.length > 0;
  };
  const nodes = running(net).filter(({ local }) => !local);
  const answers = await net.world.clock.wait(Promise.all(nodes.map(holds)));
  return nodes.filter((_, i) => answers[i]);
}

export function assertNoErrors(net) {
  const entries = running(net).flatMap(({ node }) => node.runtime.log.recent);
  assert.equal(
    entries.filter(({ level }) => level === 'error').map(({ message }) => message),
    [],
  );
}
