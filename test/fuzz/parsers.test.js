/** Whatever a parser is given, it takes it or refuses it politely. */
import { test } from 'uvu';
import { UciError, UsageError } from '../../core/index.ts';
import { Random } from '../../targets/sim/random.ts';
import { FUZZ, mutated } from '../support/garbage.js';
import { inLab } from '../support/lab.js';
import { PARSERS } from './parsers.js';

const RUNS = 600 * FUZZ.times;
const MAX_CORPUS = 200;

for (const [name, { samples, parse, refusal = UsageError }] of Object.entries(PARSERS)) {
  const isRefusal = (error) => error instanceof UciError || error.constructor === refusal;
  test(
    name,
    inLab(async ({ folder }) => {
      const random = new Random(FUZZ.seed);
      const corpus = samples.map((sample) => new Uint8Array(Buffer.from(sample)));
      for (const sample of corpus) await parse(sample, folder);
      for (let run = 0; run < RUNS; run++) {
        const input = mutated(random, corpus[random.below(corpus.length)]);
        try {
          await parse(input, folder);
          // What is taken is mutated further, so that edits add up.
          corpus[
            samples.length + Math.min(corpus.length - samples.length, random.below(MAX_CORPUS))
          ] = input;
        } catch (error) {
          if (isRefusal(error)) continue;
          error.message += ` for ${JSON.stringify(Buffer.from(input).toString('latin1'))}`;
          throw error;
        }
      }
    }),
  );
}

test.run();
