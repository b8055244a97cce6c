/** Holds a static build's primitives to published vectors, and to Node's. */
import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import * as assert from 'uvu/assert';
import { engineCrypto as nodeCrypto } from '../../targets/node/crypto/crypto.ts';
import { buildStaticProgram } from '../../tools/build/quickjs/program.ts';
import { bundleScripts } from '../../tools/build/quickjs/scripts.ts';
import { ROOT } from './lab.js';
import { answersTo } from './primitive-calls.js';
import { AES_VECTORS, VECTORS, noiseVectors } from './primitive-vectors.js';

/** Round the sizes of the blocks, and of the strides that the vector instructions take. */
const LENGTHS = [0, 1, 15, 16, 17, 63, 64, 65, 127, 128, 255, 256, 257, 511, 513, 1280, 9001];
/** Short packets are sealed by code of their own. */
const PACKET_LENGTHS = [...Array(201).keys(), ...LENGTHS.filter((length) => length > 200)];
const COUNTER = 0x7e030201;

const bytes = (label, length) =>
  createHash('shake256', { outputLength: length }).update(`${label} ${length}`).digest('hex');
const onNode = (...call) => answersTo(nodeCrypto, [call])[0];
const forged = (hex, at) => hex.slice(0, at) + (hex[at] === '0' ? '1' : '0') + hex.slice(at + 1);

/** Every length at another alignment, and forgeries of its text and its tag. */
function cipherCalls(label) {
  return PACKET_LENGTHS.flatMap((length, i) => {
    const offset = i % 7;
    const [key, plain] = [bytes(`key ${length}`, 32), bytes('plain', length)];
    const sealed = onNode(`seal${label}`, key, COUNTER, plain);
    return [
      [`seal${label}`, key, COUNTER, plain, offset],
      [`open${label}`, key, COUNTER, sealed, offset + 1],
      [`open${label}`, key, COUNTER, forged(sealed, 0), offset],
      [`open${label}`, key, COUNTER, forged(sealed, sealed.length - 1), offset],
    ];
  });
}

function handshakeCalls() {
  return LENGTHS.flatMap((length) => {
    const [key, data] = [bytes(`key ${length}`, 32), bytes('data', length)];
    const sealed = onNode('encrypt', key, 1, data, data);
    return [
      ['sha256', data],
      ['sha512', data],
      ['hmacSha256', key, data],
      ['encrypt', key, 1, data, data],
      ['decrypt', key, 1, data, sealed],
      ['decrypt', key, 1, `${data}00`, sealed],
    ];
  });
}

/** Gives a function that runs calls on a program which is linked from the package's own objects. */
async function programFor(lab, cpu) {
  const options = { root: ROOT, shortensNames: true };
  const scripts = await bundleScripts(options, 'test/support/primitive-program.js');
  const build = { root: ROOT, cpu, cc: null, progress() {} };
  const [program, input] = ['primitives', 'calls.json'].map((name) => join(lab.folder, name));
  writeFileSync(program, (await buildStaticProgram(build, scripts)).executable, { mode: 0o755 });
  return async (calls, command) => {
    writeFileSync(input, JSON.stringify(calls));
    return JSON.parse(await lab.loopback.output(...command, program, input));
  };
}

/** Each of `machines` has the `command` that emulates it, and says whether it `hasAes`. */
export async function assertPrimitives(lab, cpu, machines) {
  const program = await programFor(lab, cpu);
  for (const { command, hasAes } of machines) {
    const run = (calls) => program(calls, command);
    const compared = [
      ...handshakeCalls(),
      ...cipherCalls('ChaCha'),
      ...(hasAes ? cipherCalls('Aes') : []),
    ];
    const expected = [
      [['hasAesHardware'], hasAes],
      ...VECTORS,
      ...noiseVectors(nodeCrypto),
      ...(hasAes ? AES_VECTORS : []),
      ...compared.map((call) => [call, onNode(...call)]),
    ];
    const answers = await run(expected.map(([call]) => call));
    expected.forEach(([call, answer], i) => {
      assert.is(answers[i], answer, `${command.join(' ')}: ${call.join(' ').slice(0, 200)}`);
    });
    await assertSignaturesAgree(run);
  }
}

/** Signing is randomised, so each engine verifies the other's. Both sign bits occur among these keys. */
async function assertSignaturesAgree(run) {
  const secrets = Array.from({ length: 8 }, (_, i) => bytes(`secret ${i}`, 32));
  const message = bytes('message', 100);
  const signing = secrets.map((secret) => ['sign', secret, message]);
  const verifying = (signatures) =>
    secrets.map((secret, i) => ['verify', onNode('publicKey', secret), message, signatures[i]]);
  const allTrue = secrets.map(() => true);
  assert.equal(answersTo(nodeCrypto, verifying(await run(signing))), allTrue);
  assert.equal(await run(verifying(answersTo(nodeCrypto, signing))), allTrue);
}
