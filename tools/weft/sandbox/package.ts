/** A built plugin: one JSON file, format 1. */
import * as v from 'valibot';
import {
  UsageError,
  concat,
  fromHex,
  parsePublicKey,
  signedBytes,
  toHex,
  utf8,
} from '../../../core/index.ts';
import { engineCrypto } from '#crypto';
import { causeOf, readLimited } from '../../../targets/linux/files/files.ts';
import { tryParseJson } from '../files/json.ts';
import type { Key } from '../files/key-file.ts';
import { readDeclaration, type Declaration } from './declaration.ts';

const MAX_PACKAGE_BYTES = 1 << 20;
export const EXTENSION = '.weft';

const Stored = v.object({
  format: v.number(),
  manifest: v.string(),
  code: v.string(),
  signed: v.optional(
    v.object({ by: v.string(), signature: v.pipe(v.string(), v.regex(/^[\da-f]{128}$/)) }),
  ),
});

export interface PluginPackage {
  readonly bytes: Uint8Array;
  readonly declaration: Declaration;
  readonly code: string;
  /** The public key whose signature it has. */
  readonly signer: string | null;
}

export function makePackage(manifest: string, code: string, key?: Key): Uint8Array {
  const signed = key && {
    by: key.id.publicKey,
    signature: toHex(engineCrypto.privateKey(key.secret).sign(signedPart(manifest, code))),
  };
  const bytes = utf8(`${JSON.stringify({ format: 1, manifest, code, signed })}\n`);
  if (bytes.length > MAX_PACKAGE_BYTES) {
    throw new UsageError(`a plugin is at most ${MAX_PACKAGE_BYTES} bytes`);
  }
  return bytes;
}

/** With no trusted signers, any package will do. */
export function readPackage(path: string, trusted: readonly string[]): PluginPackage {
  try {
    const bytes = readLimited(path, MAX_PACKAGE_BYTES);
    const { manifest, code, signed } = parseStored(bytes);
    const message = signedPart(manifest, code);
    if (
      signed &&
      !engineCrypto.verify(parsePublicKey(signed.by), message, fromHex(signed.signature))
    ) {
      throw new Error('it was changed after it was signed');
    }
    const signer = signed?.by ?? null;
    if (trusted.length > 0 && !trusted.some((key) => key === signer)) {
      throw new Error(
        `it is ${signer ? `signed by ${signer}` : 'not signed'}, and this node requires a "plugin_signer"`,
      );
    }
    return { bytes, declaration: readDeclaration(manifest), code, signer };
  } catch (error) {
    throw new UsageError(`cannot use ${path}: ${causeOf(error)}`);
  }
}

function parseStored(bytes: Uint8Array): v.InferOutput<typeof Stored> {
  const stored = tryParseJson(bytes);
  if (v.is(v.object({ format: v.pipe(v.number(), v.minValue(2)) }), stored)) {
    throw new Error('it needs a later Weft');
  }
  if (v.is(Stored, stored)) return stored;
  throw new Error('it is damaged, or not what `weft plugin build` makes');
}

function signedPart(manifest: string, code: string): Uint8Array {
  const digests = [manifest, code].map((text) => engineCrypto.sha256(utf8(text)));
  return signedBytes('plugin-package', concat(...digests));
}
