/**
 * QuickJS keeps each variable's name and scope even in stripped bytecode, though only a direct
 * `eval` needs them. They take a twelfth of its packed size. This follows JS_WriteObject, in the
 * version that supplies.ts pins, and throws on anything else.
 */

const Tag = {
  Int: 5,
  Float: 6,
  String: 7,
  BigInt: 10,
  Template: 11,
  Function: 12,
  Module: 13,
} as const;
const IS_CAPTURED = 0x40;
/** QuickJS then does not check it. */
const NO_CHECKSUM = [0xff, 0xff, 0xff, 0xff];

export function withoutVariableNames(bytecode: Uint8Array): Uint8Array {
  return new Copier(bytecode).copyAll();
}

class Copier {
  private readonly output: number[] = [];
  private offset = 0;

  constructor(private readonly input: Uint8Array) {}

  copyAll(): Uint8Array {
    this.byte();
    this.offset += NO_CHECKSUM.length;
    this.output.push(...NO_CHECKSUM);
    this.repeat(this.number(), () => (this.byte() === 0 ? this.bytes(4) : this.string()));
    this.value();
    if (this.offset < this.input.length) throw new Error('the bytecode has an unknown tail');
    return Uint8Array.from(this.output);
  }

  private value(): void {
    const tag = this.byte();
    if (tag === Tag.Int) this.number();
    else if (tag === Tag.Float) this.bytes(8);
    else if (tag === Tag.String) this.string();
    else if (tag === Tag.BigInt) this.bytes(this.number());
    else if (tag === Tag.Template) this.repeat(this.number() + 1, () => this.value());
    else if (tag === Tag.Function) this.function();
    else if (tag === Tag.Module) this.module();
    else if (tag > Tag.Int) throw new Error(`the bytecode has an unknown tag, ${tag}`);
  }

  /** Its name, what it requires, exports, re-exports and imports, whether it awaits, and its code. */
  private module(): void {
    this.number();
    this.numbers(this.number());
    this.repeat(this.number(), () => this.numbers(this.byte() === 0 ? 2 : 3));
    this.numbers(this.number());
    this.numbers(3 * this.number());
    this.byte();
    this.value();
  }

  private function(): void {
    // Its flags, then its name and five counts that do not matter here.
    this.bytes(3);
    this.numbers(6);
    const [closureVariables, constants, codeBytes] = this.numbers(3);
    this.repeat(this.number(), () => {
      this.repeat(3, () => this.blankNumber());
      if (this.byte() & IS_CAPTURED) this.number();
    });
    this.repeat(closureVariables, () => {
      this.blankNumber();
      this.numbers(2);
    });
    this.repeat(constants, () => this.value());
    this.bytes(codeBytes);
  }

  /** The length's lowest bit marks UTF-16. */
  private string(): void {
    const header = this.number();
    this.bytes((header >> 1) << (header & 1));
  }

  /** LEB128. */
  private number(): number {
    const byte = this.byte();
    return byte < 0x80 ? byte : byte - 0x80 + 0x80 * this.number();
  }

  private numbers(count: number): number[] {
    return Array.from({ length: count }, () => this.number());
  }

  private blankNumber(): void {
    const { length } = this.output;
    this.number();
    this.output.splice(length, Infinity, 0);
  }

  private byte(): number {
    if (this.offset >= this.input.length) throw new Error('the bytecode is cut short');
    this.output.push(this.input[this.offset]);
    return this.input[this.offset++];
  }

  private bytes(count: number): void {
    this.repeat(count, () => this.byte());
  }

  private repeat(count: number, copy: () => unknown): void {
    for (let i = 0; i < count; i++) copy();
  }
}
