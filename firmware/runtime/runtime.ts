/** A Node that carries its own loader and libraries, so that it runs beside any libc. */
import { readFileSync } from 'node:fs';
import { basename } from 'node:path';
import type { NodeCpu } from '../../targets/builds.ts';
import { causeOf } from '../../targets/linux/files/files.ts';
import { ARM_ATTRIBUTES, fitsD16 } from '../formats/arm-attributes.ts';
import { isFor, parseElf } from '../formats/elf.ts';
import { debianLibraryFolders, librariesOf } from './libraries.ts';
import { PROGRAM, file, under, type File } from '../tree.ts';

/** Node's version follows these in its binary: in its name for debuggers, and in its source URL. */
const VERSION_PREFIXES = ['node.js/v', '/download/release/v'];

export interface Runtime {
  readonly version: string;
  /** Their paths are relative to /usr, or to another prefix. */
  readonly files: readonly File[];
}

export function runtimeOf(
  path: string,
  cpu: NodeCpu,
  arch: string,
  libraryFolders: readonly string[],
): Runtime {
  const refuse = (cause: string): Error =>
    new Error(`${path} ${cause}. The npm package ${cpu.nodePackage} has a fit one, as bin/node.`);
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw refuse(`cannot be read: ${causeOf(error)}`);
  }
  const node = parseElf(bytes);
  if (!node) throw refuse('is not a whole Linux program');
  if (!isFor(node, cpu)) throw refuse(`is not for ${cpu.name}`);
  if (node.needed.some((name) => name.startsWith('libnode.'))) {
    throw refuse('is a Node that needs other files of its distribution');
  }
  const version = versionIn(bytes);
  if (!version) throw refuse('is not Node');
  const [major, minor] = version.split('.').map(Number);
  if ((major - 18 || minor - 20) < 0) throw refuse(`is Node ${version}, and Weft needs 18.20`);
  if (arch.endsWith('-d16') && !fitsD16(node.section(ARM_ATTRIBUTES))) {
    throw new Error(
      `${path} is not built for the FPU of ${arch}, which has 16 registers and no NEON, and would ` +
        `die there of an illegal instruction. Use OpenWrt's own ` +
        '`node` package in place of --node, or a Node configured with --with-arm-fpu=vfpv3-d16.',
    );
  }

  const files = [
    file('node', launcherFor(node.interpreter)),
    file('node.bin', node.stripped(), PROGRAM),
    ...under('lib', librariesOf(node, cpu, [...libraryFolders, ...debianLibraryFolders(cpu)])),
  ];
  return { version, files: under('lib/weft-runtime', files) };
}

function versionIn(bytes: Buffer): string | undefined {
  for (const mark of VERSION_PREFIXES) {
    for (let at = bytes.indexOf(mark); at >= 0; at = bytes.indexOf(mark, at + 1)) {
      const after = bytes.toString('latin1', at + mark.length, at + mark.length + 16);
      const version = /^\d+\.\d+\.\d+/.exec(after)?.[0];
      if (version) return version;
    }
  }
  return undefined;
}

/**
 * The loader is told of the libraries directly: a variable would reach the programs that Node starts.
 * procd preloads a library of its own, which would bring a second libc with it.
 */
function launcherFor(interpreter: string | undefined): string {
  const name = interpreter && basename(interpreter).replaceAll("'", '');
  const loader = name ? `"$here"/lib/'${name}' --library-path "$here/lib" ` : '';
  return `#!/bin/sh\nhere=\${0%/*}\nunset LD_PRELOAD\nexec ${loader}"$here/node.bin" "$@"\n`;
}
