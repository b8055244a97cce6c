/** What a firmware build has made, before it takes any system's form. */
import { join } from 'node:path';
import { QUICKJS_MARK, type RuntimeName } from '../../targets/builds.ts';
import type { Package } from '../formats/package.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { PRIVATE, file, readTree, under, type File } from '../tree.ts';

const CONFIG_PATH = '/etc/config/weft';
const LABELS = {
  node: {
    description:
      'Encrypted, self-healing IPv6 mesh. It needs weft-runtime, or Node 18.20 or later.',
    licence: 'MIT',
  },
  quickjs: {
    description: 'Encrypted, self-healing IPv6 mesh, as one static program. It needs no Node.',
    licence: 'MIT AND ISC',
  },
};

/** Weft itself, as made for one runtime. The paths are relative to /usr, or to another prefix. */
export interface Program {
  readonly runtimeName: RuntimeName;
  /** The addon, or the static program. */
  readonly compiled: File;
  /** The licences, and any scripts. */
  readonly portable: readonly File[];
  /** The C files, with a Makefile that compiles them into the file that OUT names. */
  sources(): File[];
  /** A private Node. */
  readonly runtime?: Runtime;
}

export interface Contents extends Program, Pick<Package, 'version' | 'release' | 'arch' | 'mtime'> {
  /** The folder `firmware/files`. */
  readonly templates: string;
  readonly plugins: readonly string[];
  readonly config: string;
  readonly manPage: string;
  readonly completion: string;
}

export function template({ templates }: Contents, name: string): File[] {
  return readTree(join(templates, name));
}

/** The paths are relative to /usr, or to another prefix. */
export function programFiles(contents: Contents): File[] {
  const launcher = contents.runtimeName === 'node' ? template(contents, 'node') : [];
  return [...template(contents, 'common'), ...launcher, ...contents.portable, contents.compiled];
}

export function packageVersion({ version, runtimeName }: Contents): string {
  return runtimeName === 'quickjs' ? version + QUICKJS_MARK : version;
}

export function configFile({ config }: Contents): File {
  return file(CONFIG_PATH.slice(1), config, PRIVATE);
}

/** Weft, and its runtime if there is one. */
export function packagesOf(
  contents: Contents,
  weft: Pick<Package, 'depends' | 'files' | 'scripts'>,
): Package[] {
  const { release, arch, mtime, runtime } = contents;
  const shared = { release, arch, mtime };
  const main: Package = {
    ...shared,
    ...weft,
    name: 'weft',
    version: packageVersion(contents),
    ...LABELS[contents.runtimeName],
    user: 'weft',
    conffiles: [CONFIG_PATH],
  };
  if (!runtime) return [main];
  const node: Package = {
    ...shared,
    name: 'weft-runtime',
    version: runtime.version,
    description: 'A private Node for Weft, with the libraries that it needs.',
    licence: 'MIT AND LGPL-2.1-or-later AND GPL-3.0-or-later WITH GCC-exception-3.1',
    depends: [],
    files: under('usr', runtime.files),
    conffiles: [],
    scripts: [],
  };
  return [main, node];
}
