/**
 * Traffic whose every packet and byte is accounted for. An end is a router, or anything else with
 * a `place`, and with an `address` if it is called.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import * as assert from 'uvu/assert';
import { ROOT, eventually } from './lab.js';

export const DATAGRAM_BYTES = 1000;
const ECHO_PORT = 5001;
const STREAM_PORT = 5002;
const STRAGGLERS_MS = 200;

const linesOf = ({ stdout }) => stdout.split('\n').slice(0, -1);
const startEnd = ({ place }, role, address, port) =>
  place.start(process.execPath, `${ROOT}test/support/traffic-end.js`, role, address, String(port));

async function startServer(end, role, port) {
  const server = startEnd(end, role, end.address, port);
  await eventually(`the ${role}`, () => server.stdout.includes('ready'));
  return server;
}

function untilAll(what, numbers, seen) {
  return eventually(what, () => {
    const found = new Set(seen());
    const missing = numbers.filter((number) => !found.has(number));
    if (missing.length > 0) throw new Error(`${missing.length} are missing, from ${missing[0]} on`);
    return true;
  });
}

/** With a count, ping would wait only two round trips for its last reply, and call a late one lost. */
export async function assertNoPingLost(from, to, count) {
  const ping = from.place.start('ping', '-n', '-i0.01', '-w60', to.address);
  const replies = () =>
    [...ping.stdout.matchAll(/icmp_seq=(\d+) ttl/g)].map(([, number]) => Number(number));
  await eventually('the last ping', () => replies().some((number) => number >= count), 60_000);
  const numbers = Array.from({ length: count }, (_, i) => i + 1);
  await untilAll('every reply', numbers, replies);
  assert.not.match((await ping.stop()).stdout, /DUP|wrong data/);
}

/** Numbered datagrams between one pair of UDP ports, echoed by the far end. It is silent unless asked. */
export class EchoFlow {
  #sent = 0;

  /** Resolves once an echo has come back. */
  static async open(from, to) {
    const flow = new EchoFlow();
    flow.server = await startServer(to, 'udp-echo', ECHO_PORT);
    flow.client = startEnd(from, 'udp-client', to.address, ECHO_PORT);
    await flow.untilEchoed();
    return flow;
  }

  /** Gives the datagrams' numbers, once all have left. */
  async send(count, intervalMs = 2) {
    const numbers = Array.from({ length: count }, () => ++this.#sent);
    const order = { numbers, length: DATAGRAM_BYTES, intervalMs };
    this.client.child.stdin.write(`${JSON.stringify(order)}\n`);
    const hasSent = () => this.client.stdout.includes(`sent ${numbers.at(-1)}\n`);
    await eventually('the datagrams to leave', hasSent, 30_000);
    return numbers;
  }

  /** Those of `numbers` that reached the far end, each as often as it did. */
  arrived(numbers) {
    return among(numbers, this.server);
  }

  echoed(numbers) {
    return among(numbers, this.client);
  }

  async untilEchoed() {
    const numbers = [];
    const isEchoed = async () => {
      numbers.push(...(await this.send(1, 50)));
      return this.echoed(numbers.slice(-3)).length === 3;
    };
    await eventually('echoes', isEchoed, 30_000);
  }

  /** Each datagram must come back whole, and once. */
  async assertEchoes(count, intervalMs) {
    const numbers = await this.send(count, intervalMs);
    await untilAll('every echo', numbers, () => this.echoed(numbers));
    assert.is(this.echoed(numbers).length, count, 'a datagram came twice');
    assert.not.match(this.server.stdout + this.client.stdout, 'damaged');
    return numbers;
  }

  /** How many of `count` more datagrams reach the far end. */
  async countArrivals(count) {
    const numbers = await this.send(count);
    await sleep(STRAGGLERS_MS);
    return this.arrived(numbers).length;
  }
}

function among(numbers, job) {
  const wanted = new Set(numbers);
  return linesOf(job)
    .map(Number)
    .filter((number) => wanted.has(number));
}

/** One TCP connection that runs as fast as it can until it is closed, and whose content is checked. */
export class BulkStream {
  /** `from` connects. `direction` is "upload" or "download". */
  static async open(from, to, direction = 'upload') {
    const stream = new BulkStream();
    const server = await startServer(to, `${direction}-server`, STREAM_PORT);
    const client = startEnd(from, `${direction}-client`, to.address, STREAM_PORT);
    [stream.sender, stream.receiver] = direction === 'upload' ? [client, server] : [server, client];
    return stream;
  }

  get megabytes() {
    return (Number(linesOf(this.receiver).at(-1)) || 0) / 2 ** 20;
  }

  /** Waits for this much more to arrive. */
  async assertCarries(megabytes) {
    const goal = this.megabytes + megabytes;
    const hasArrived = () => {
      if (this.megabytes >= goal) return true;
      throw new Error(`${goal - this.megabytes} are missing. ${this.sender.stderr}`);
    };
    await eventually(`${megabytes} MiB`, hasArrived, 30_000);
    assert.not.match(this.receiver.stdout, 'damaged');
  }

  async close() {
    await Promise.all([this.sender.stop(), this.receiver.stop()]);
    assert.not.match(this.receiver.stdout, 'damaged');
  }
}

export async function assertStreamsBothWays(from, to, megabytes) {
  for (const direction of ['upload', 'download']) {
    const stream = await BulkStream.open(from, to, direction);
    await stream.assertCarries(megabytes);
    await stream.close();
  }
}
