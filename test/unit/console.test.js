import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import { splitWords } from '../../tools/weft/console/words.ts';

test('a line splits as sh splits it', () => {
  const pieces = fc.constantFrom(
    'a',
    'b',
    ' ',
    ' ',
    "'",
    '"',
    '\\a',
    '\\\\',
    '\\"',
    '\\ ',
    '#',
    'é',
  );
  const lines = fc.sample(fc.array(pieces, { maxLength: 9 }), { seed: 1, numRuns: 300 });
  for (const line of lines.map((parts) => parts.join(''))) {
    const bySh = () =>
      execFileSync('sh', ['-c', `printf '%s\\n' first ${line}`], {
        encoding: 'utf8',
        stdio: 'pipe',
      })
        .split('\n')
        .slice(1, -1);
    const outcome = (split) => {
      try {
        return split(line);
      } catch {
        return 'refused';
      }
    };
    assert.equal(outcome(splitWords), outcome(bySh), line);
  }
});

test.run();
