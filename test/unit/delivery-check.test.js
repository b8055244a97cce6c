/** The delivery check of a session whose packets the forwarder sends, on a thread of its own. */
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { Scope } from '../../core/index.ts';
import { DeliveryCheck } from '../../core/net/mesh/delivery-check.ts';
import { VirtualClock } from '../../targets/sim/clock.ts';

const CHECK_AFTER_MS = 400;

/** A session and its far end. Checks always arrive, and data only while `isDelivering`. */
class Route {
  clock = new VirtualClock();
  forwardedPackets = 0;
  isDelivering = true;
  /** What the forwarder sends while the engine has a query in hand. */
  aroundQuery = { before: 0, after: 0 };
  queries = 0;
  deaths = 0;

  constructor() {
    this.scope = new Scope(this.clock, (error) => assert.unreachable(error));
    this.check = new DeliveryCheck(this.clock, this.scope, this);
    this.farEnd = new DeliveryCheck(this.clock, this.scope, { forwardedPackets: 0 });
  }

  forward(count) {
    this.forwardedPackets = (this.forwardedPackets + count) >>> 0;
    if (this.isDelivering) this.farEnd.onReceived(count);
  }

  /** The forwarder sends and reports, and the check has time to come to a verdict. */
  async carry(count) {
    this.forward(count);
    this.check.onSent(0);
    await this.clock.advance(3 * CHECK_AFTER_MS);
  }

  sendCheck(query) {
    const { before, after } = this.aroundQuery;
    this.aroundQuery = { before: 0, after: 0 };
    this.queries++;
    this.forward(before);
    const answer = this.farEnd.receive(query);
    this.forward(after);
    this.scope.after(10, () => this.check.receive(answer));
  }

  onRouteDead() {
    this.deaths++;
  }
}

test('a route that drops what the forwarder sends is dead', async () => {
  const route = new Route();
  await route.carry(100);
  assert.equal([route.queries, route.deaths], [1, 0]);
  route.isDelivering = false;
  await route.carry(100);
  assert.is(route.deaths, 1);
});

for (const [side, aroundQuery] of Object.entries({
  'just ahead of a query': { before: 500, after: 0 },
  'just behind a query': { before: 0, after: 500 },
  'on both sides of a query': { before: 500, after: 500 },
})) {
  test(`packets that leave ${side} are not taken for lost, and hide no later loss`, async () => {
    const route = new Route();
    route.aroundQuery = aroundQuery;
    await route.carry(10);
    await route.carry(10);
    assert.equal([route.queries, route.deaths], [2, 0]);
    route.isDelivering = false;
    await route.carry(10);
    assert.is(route.deaths, 1);
  });
}

test("the forwarder's count may wrap", async () => {
  const route = new Route();
  for (let i = 0; i < 5; i++) await route.carry(2 ** 30);
  assert.equal([route.queries, route.deaths], [5, 0]);
  route.isDelivering = false;
  await route.carry(100);
  assert.is(route.deaths, 1);
});

test.run();
