/** The entry of a static program that prints the answers to the calls in a JSON file. */
import { readFileSync } from 'node:fs';
import { engineCrypto } from '../../targets/quickjs/crypto.ts';
import { start } from '../../targets/quickjs/library/start.ts';
import { answersTo } from './primitive-calls.js';

start(() => {
  const calls = JSON.parse(readFileSync(process.argv[2], 'utf8'));
  process.stdout.write(JSON.stringify(answersTo(engineCrypto, calls)));
});
