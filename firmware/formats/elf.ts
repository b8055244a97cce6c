/** The little that packaging must know of a program or library. */

const Segment = { Load: 1, Dynamic: 2, Interpreter: 3 };
const Dynamic = { Needed: 1, Strings: 5 };

/** Where the fields lie: in the file's header, and in a segment's. */
const LAYOUTS = {
  32: { word: 4, segments: 28, sections: 32, counts: 42, offset: 4, address: 8, size: 16 },
  64: { word: 8, segments: 32, sections: 40, counts: 54, offset: 8, address: 16, size: 32 },
};

export interface ElfHeader {
  readonly machine: number;
  readonly isBigEndian: boolean;
}

export interface Elf extends ElfHeader {
  /** The dynamic loader's path. A static program and a library have none. */
  readonly interpreter?: string;
  readonly needed: readonly string[];
  /** The first section of this type. */
  section(type: number): Buffer | undefined;
  /** Without what is never loaded: symbols and debugging data. */
  stripped(): Buffer;
}

/** Undefined for what is not ELF. */
export function elfHeader(bytes: Buffer): ElfHeader | undefined {
  if (bytes.length < 20 || bytes.toString('latin1', 0, 4) !== '\x7fELF') return undefined;
  const isBigEndian = bytes[5] === 2;
  return { isBigEndian, machine: isBigEndian ? bytes.readUInt16BE(18) : bytes.readUInt16LE(18) };
}

export function isFor(elf: ElfHeader | undefined, cpu: ElfHeader): boolean {
  return elf?.machine === cpu.machine && elf.isBigEndian === cpu.isBigEndian;
}

/** Undefined for what is not ELF, and for a file that is cut short. */
export function parseElf(bytes: Buffer): Elf | undefined {
  const header = elfHeader(bytes);
  if (!header) return undefined;
  try {
    return parse(bytes, LAYOUTS[bytes[4] === 1 ? 32 : 64], header.isBigEndian);
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
}

function parse(bytes: Buffer, layout: (typeof LAYOUTS)[32], isBigEndian: boolean): Elf {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const u16 = (at: number): number => view.getUint16(at, !isBigEndian);
  const u32 = (at: number): number => view.getUint32(at, !isBigEndian);
  const word = (at: number): number =>
    layout.word === 4 ? u32(at) : Number(view.getBigUint64(at, !isBigEndian));
  const text = (at: number): string => bytes.toString('latin1', at, bytes.indexOf(0, at));

  const segments = Array.from({ length: u16(layout.counts + 2) }, (_, i) => {
    const at = word(layout.segments) + i * u16(layout.counts);
    const [offset, address, size] = [layout.offset, layout.address, layout.size].map((field) =>
      word(at + field),
    );
    return { type: u32(at), offset, address, size };
  });
  const end = Math.max(...segments.map(({ offset, size }) => offset + size));
  if (end > bytes.length) throw new RangeError('a segment is cut short');

  const dynamic = segments.find(({ type }) => type === Segment.Dynamic) ?? { offset: 0, size: 0 };
  const entries = Array.from({ length: dynamic.size / (2 * layout.word) }, (_, i) => {
    const at = dynamic.offset + 2 * i * layout.word;
    return { tag: word(at), value: word(at + layout.word) };
  });
  const strings = entries.find(({ tag }) => tag === Dynamic.Strings)?.value ?? 0;
  const stringSegment = segments.findLast(
    ({ type, address }) => type === Segment.Load && address <= strings,
  );
  const stringsAt = stringSegment ? strings - stringSegment.address + stringSegment.offset : 0;
  const interpreter = segments.find(({ type }) => type === Segment.Interpreter);

  const section = (type: number): Buffer | undefined => {
    const headerSize = u16(layout.counts + 4);
    for (let i = 0; i < u16(layout.counts + 6); i++) {
      const at = word(layout.sections) + i * headerSize;
      if (at + headerSize > bytes.length) break;
      if (u32(at + 4) !== type) continue;
      // The name and the type, then one word each: flags, address, offset, size.
      const offset = word(at + 8 + 2 * layout.word);
      return bytes.subarray(offset, offset + word(at + 8 + 3 * layout.word));
    }
    return undefined;
  };

  return {
    section,
    machine: u16(18),
    isBigEndian,
    interpreter: interpreter && text(interpreter.offset),
    needed: entries
      .filter(({ tag }) => tag === Dynamic.Needed)
      .map(({ value }) => text(stringsAt + value)),
    stripped: () =>
      Buffer.from(bytes.subarray(0, end))
        .fill(0, layout.sections, layout.sections + layout.word)
        .fill(0, layout.counts + 6, layout.counts + 10),
  };
}
