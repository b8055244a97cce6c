/** What a plugin keeps over a restart: one CBOR file, `[version, value]`. */
import * as v from 'valibot';
import { messageOf } from '../util/errors.ts';
import { MAX_STORED_BYTES, type Storage } from '../platform/storage.ts';
import { conform, decode, encode, type Schema } from '../util/cbor.ts';
import type { Logger } from './log.ts';

export interface StateFormat<T> {
  readonly version: number;
  readonly schema: Schema<T>;
}

const Envelope = v.tuple([v.number(), v.unknown()]);

export class State {
  constructor(
    private readonly storage: Storage,
    private readonly log: Logger,
    private readonly name: string,
  ) {}

  /** A file that is damaged, or from a later Weft, is set aside: the plugin starts without it. */
  load<T>({ version, schema }: StateFormat<T>): T | undefined {
    try {
      const bytes = this.storage.read(this.name);
      if (!bytes) return undefined;
      const [written, content] = decode(Envelope, bytes) ?? [];
      const value = written === version ? conform(schema, content) : undefined;
      if (value !== undefined) return value;
      this.storage.write(`${this.name}.unread`, bytes);
      const cause = Number(written) > version ? 'is from a later Weft' : 'is damaged';
      this.log.warn(`its state ${cause}; a copy is kept as ${this.name}.unread in state_dir`);
    } catch (error) {
      this.log.warn(messageOf(error));
    }
    return undefined;
  }

  /** Throws if it cannot be written, leaving what was there. */
  save<T>({ version }: StateFormat<T>, value: T): void {
    const bytes = encode([version, value]);
    if (bytes.length > MAX_STORED_BYTES) {
      throw new Error(`its state would pass ${MAX_STORED_BYTES} bytes`);
    }
    this.storage.write(this.name, bytes);
  }
}
