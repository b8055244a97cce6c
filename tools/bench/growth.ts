/** How the parsers' time and memory grow with their input, and how soon they refuse too much of it. */
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import * as v from 'valibot';
import { checkConfig, decode, encode, readUci, utf8 } from '../../core/index.ts';
import { Reassembly, fragment } from '../../core/net/link/fragments.ts';
import { Assembly, Direction, readPart, toParts } from '../../core/net/messages/parts.ts';
import { Packet } from '../../core/platform/packet.ts';
import { RecordReader, RecordBuffers } from '../../plugins/common/stream/records.ts';
import { readBlock } from '../../plugins/regex/block.ts';
import { compile } from '../../plugins/regex/dfa.ts';
import { layOut } from '../../plugins/regex/layout.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { formatInvitation, parseInvitation } from '../weft/commands/invitation.ts';
import { splitWords } from '../weft/console/words.ts';
import { TrackedDictionary } from '../weft/import/tracked-dictionary.ts';
import { parseCjdroute } from '../weft/import/cjdroute.ts';
import { Converter } from '../weft/import/convert.ts';
import { MANIFESTS } from '../weft/bundle/plugins.ts';
import { median } from '../sim/scenario.ts';
import type { Figure } from './probes.ts';

const MEASURE_FOR_MS = 100;
const ROUNDS = 6;
const COPIES_KEPT = 20;

interface Parser {
  /** The parser, and the unit in which its input is counted. */
  readonly name: string;
  readonly usual: number;
  /** Just past the limit, where this parser has one of its own. */
  readonly tooMany?: number;
  /** Makes the input, and returns a function that parses it. */
  prepare(this: void, count: number): () => unknown;
}

const each = <T>(count: number, make: (i: number) => T): T[] =>
  Array.from({ length: count }, (_, i) => make(i));

function parsing<Input>(make: (count: number) => Input, read: (input: Input) => unknown) {
  return (count: number) => {
    const input = make(count);
    return () => read(input);
  };
}

function loadConfig(bytes: Uint8Array): unknown {
  const file = readUci(bytes);
  const { config, problems } = checkConfig(file, MANIFESTS, engineCrypto);
  if (problems.length > 0) throw new Error(problems[0].message);
  return [file, config];
}

const wordList = (count: number): string =>
  each(count, (i) => (i * 2654435761).toString(36)).join('|');

const PARSERS: readonly Parser[] = [
  {
    name: 'Config: sections',
    usual: 100,
    tooMany: 1025,
    prepare: parsing(
      (count) => utf8(each(count, (i) => `config password\n\toption password 'p${i}'\n`).join('')),
      loadConfig,
    ),
  },
  {
    name: 'Config: bytes in one value',
    usual: 10_000,
    tooMany: 1 << 20,
    prepare: parsing((count) => utf8(`config a\n\toption b '${'x'.repeat(count)}'\n`), readUci),
  },
  {
    name: 'cjdroute.conf: passwords',
    usual: 100,
    prepare: parsing(
      (count) =>
        `{"authorizedPasswords":[${each(count, (i) => `{"password":"${i}"} /**/`).join()}]}`,
      (text) => new Converter(new TrackedDictionary(parseCjdroute(text)), []),
    ),
  },
  {
    name: 'Pattern: alternatives',
    usual: 20,
    tooMany: 3000,
    prepare: parsing(wordList, (pattern) =>
      layOut(compile(pattern), (data) => engineCrypto.sha256(data)),
    ),
  },
  {
    name: 'Regex block: states',
    usual: 100,
    tooMany: 4097,
    prepare: parsing(
      (count) => encode(each(count, (i) => [false, [[[97, 122], [], i]]])),
      (bytes) => readBlock(bytes) ?? refuse(),
    ),
  },
  {
    name: 'Message: bytes',
    usual: 7000,
    tooMany: 73_000,
    prepare: parsing(
      (count) => toParts(Direction.Request, 1, encode(each(count / 10, () => 'nine byte')), 0),
      (packets) => {
        const assembly = new Assembly(packets.length);
        const whole = packets.map((packet) => assembly.add(readPart(packet) ?? refuse())).at(-1)!;
        return decode(v.array(v.string()), whole);
      },
    ),
  },
  {
    name: 'Fragments: packets',
    usual: 100,
    prepare: parsing(
      (count) => each(count, (id) => fragment(Packet.allocate(1400), id, 576)).flat(),
      (pieces) => {
        const reassembly = new Reassembly(performance, () => {});
        return pieces.map((piece) => reassembly.add(pieces, piece)?.copy());
      },
    ),
  },
  {
    name: 'Stream: frames',
    usual: 100,
    prepare: parsing(
      (count) => new RecordBuffers().encode(each(count, () => Packet.allocate(100))),
      (bytes) => {
        const lengths: number[] = [];
        const onFrames = (frames: readonly Packet[]): void =>
          frames.forEach(({ length }) => lengths.push(length));
        new RecordReader(scratch, { onFrames, onSignal() {} }).read(bytes);
        return lengths;
      },
    ),
  },
  {
    name: 'Invitation: addresses',
    usual: 8,
    prepare: parsing((count) => {
      const addresses = each(count, (i) => `tcp://host${i}.example:7441`);
      return formatInvitation({ key: new Uint8Array(32), secret: new Uint8Array(12), addresses });
    }, parseInvitation),
  },
  {
    name: 'Console line: words',
    usual: 500,
    tooMany: 14_000,
    prepare: parsing((count) => "'a b' ".repeat(count), splitWords),
  },
];

const scratch = new RecordBuffers();

function refuse(): never {
  throw new Error('refused');
}

/** "Tenfold" is the cost at ten times the usual size, divided by the cost at the usual size. */
export function measureGrowth(): Figure[] {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc') as () => void;
  return PARSERS.flatMap((parser) => {
    const { name, usual, tooMany } = parser;
    const reads = [10 * usual, usual].map(parser.prepare);
    // The first rounds only warm the compiler up.
    const rounds = each(ROUNDS, () => reads.map(timeOf));
    const [large, small] = reads.map((read, i) => ({
      ms: Math.min(...rounds.map((times) => times[i])),
      bytes: retainedBytes(read, collect),
    }));
    const figures: Figure[] = [
      [`Tenfold ${name} (${usual}), time`, large.ms / small.ms],
      [`Tenfold ${name} (${usual}), memory`, large.bytes / small.bytes],
    ];
    if (!tooMany) return figures;
    return [...figures, [`Too many: ${name}, ms`, timeOf(refusing(name, parser.prepare(tooMany)))]];
  });
}

function refusing(name: string, read: () => unknown): () => void {
  return () => {
    try {
      read();
    } catch {
      return;
    }
    throw new Error(`${name}: too many were taken`);
  };
}

function timeOf(read: () => unknown): number {
  const times: number[] = [];
  const end = performance.now() + MEASURE_FOR_MS;
  while (times.length < 3 || performance.now() < end) {
    const startedAt = performance.now();
    read();
    times.push(performance.now() - startedAt);
  }
  return median(times);
}

/** The heap and buffer bytes that the results of `read` retain. */
function retainedBytes(read: () => unknown, collect: () => void): number {
  const inUse = (): number => {
    collect();
    collect();
    const { heapUsed, arrayBuffers } = process.memoryUsage();
    return heapUsed + arrayBuffers;
  };
  return median(
    each(3, () => {
      const results = each(COPIES_KEPT, read);
      const before = inUse();
      results.length = 0;
      return before - inUse();
    }),
  );
}
