import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { LruMap } from '../../core/index.ts';

test('past its limit, it evicts the entry that was set or touched longest ago', () => {
  const evicted = [];
  const map = new LruMap(3, (value, key) => evicted.push([key, value]));
  map.set('a', 1).set('b', 2).set('c', 3).set('a', 4);
  assert.equal([map.touch('b'), map.get('c'), map.touch('absent')], [2, 3, undefined]);
  assert.equal(evicted, []);
  map.set('d', 5).set('e', 6);
  assert.equal(evicted, [
    ['c', 3],
    ['a', 4],
  ]);
  assert.equal([...map.keys()], ['b', 'd', 'e']);
});

test.run();
