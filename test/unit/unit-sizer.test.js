import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { UnitSizer } from '../../core/net/link/unit-sizer.ts';
import { Random } from '../../targets/sim/random.ts';

const REPORT_MS = 25;
const GRANT_LIFETIME_MS = 500;
const SEGMENT_BYTES = 1380;
const FULL = 0xffff;

/** A receiver, and the grants that it has sent. */
class Path {
  now = 0;
  grants = [];
  random = new Random(1);
  sizer = new UnitSizer({ now: () => this.now });

  /** Returns the sizes that were granted meanwhile. */
  carry({ megabits, loss = 0, forMs }) {
    const before = this.grants.length;
    const frames = Math.round((megabits * 125 * REPORT_MS) / SEGMENT_BYTES);
    for (let elapsed = 0; elapsed < forMs; elapsed += REPORT_MS) {
      let missedFrames = 0;
      for (let i = 0; i < frames; i++) if (this.random.next() < loss) missedFrames++;
      this.report((frames - missedFrames) * SEGMENT_BYTES, missedFrames);
    }
    return this.grants.slice(before).map(({ bytes }) => bytes);
  }

  report(deliveredBytes, missedFrames) {
    this.now += REPORT_MS;
    const grant = this.sizer.onReport({ deliveredBytes, missedFrames });
    const bytes = grant && Buffer.from(grant.view()).readUInt16BE();
    if (grant) this.grants.push({ bytes, at: this.now });
    return bytes;
  }
}

function fastAndClean() {
  const path = new Path();
  path.carry({ megabits: 2000, forMs: 3000 });
  return path;
}

test('a line of 20 Mbit/s gets no units, however clean', () => {
  assert.equal(new Path().carry({ megabits: 20, forMs: 60_000 }), []);
});

test('a line that loses 1% gets no units, however fast', () => {
  for (const megabits of [200, 1000, 5000]) {
    assert.equal(new Path().carry({ megabits, loss: 0.01, forMs: 10_000 }), [], `${megabits}`);
  }
});

test('a fast and clean path gets full units, and each grant is renewed before it lapses', () => {
  const { grants, now } = fastAndClean();
  assert.ok(grants.filter(({ at }) => at > 500).every(({ bytes }) => bytes === FULL));
  const gaps = grants.map(({ at }, i) => (grants[i + 1]?.at ?? now) - at);
  assert.ok(Math.max(...gaps) < GRANT_LIFETIME_MS / 2);
  assert.ok(grants.length < 25, `${grants.length} grants`);
});

test('a unit holds what arrives in half a millisecond', () => {
  const bytes = new Path().carry({ megabits: 160, forMs: 2000 }).at(-1);
  assert.ok(Math.abs(bytes - 10_000) < 100, `${bytes}`);
});

test('the first report of heavy loss shrinks units, and the second ends them', () => {
  const path = fastAndClean();
  const [first, second, ...later] = path.carry({
    megabits: 2000,
    loss: 0.01,
    forMs: 2 * REPORT_MS,
  });
  assert.ok(first < FULL / 8, `${first}`);
  assert.equal([second, later], [0, []]);
  assert.is(path.carry({ megabits: 2000, forMs: 500 }).at(-1), FULL);
});

test('one loss after a long clean run leaves units full', () => {
  const path = fastAndClean();
  assert.ok([undefined, FULL].includes(path.report(6_000_000, 1)));
  assert.equal([...new Set(path.carry({ megabits: 2000, forMs: 500 }))], [FULL]);
});

test('units end soon after the rate falls', () => {
  assert.is(fastAndClean().carry({ megabits: 20, forMs: 400 }).at(-1), 0);
});

test.run();
