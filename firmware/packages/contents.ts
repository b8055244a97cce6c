/** What a firmware build has made, before it takes any system's form. */
import { join } from 'node:path';
import type { Package } from '../formats/package.ts';
import type { Runtime } from '../runtime/runtime.ts';
import { PRIVATE, file, readTree, under, type File } from '../tree.ts';

const CONFIG_PATH = '/etc/config/weft';
export const DESCRIPTION =
  'Encrypted, self-healing IPv6 mesh. It needs weft-runtime, or Node 18.20 or later.';

export interface Contents extends Pick<Package, 'version' | 'release' | 'arch' | 'mtime'> {
  /** The folder `firmware/files`. */
  readonly templates: string;
  readonly plugins: readonly string[];
  /** The bundle, with the licences. */
  readonly program: readonly File[];
  readonly addon: File;
  readonly config: string;
  readonly manPage: string;
  readonly completion: string;
  readonly runtime?: Runtime;
}

export function template({ templates }: Contents, name: string): File[] {
  return readTree(join(templates, name));
}

/** The paths are relative to /usr, or to another prefix. */
export function programFiles(contents: Contents): File[] {
  return [
    ...template(contents, 'common'),
    ...under('lib/weft', [...contents.program, contents.addon]),
  ];
}

export function configFile({ config }: Contents): File {
  return file(CONFIG_PATH.slice(1), config, PRIVATE);
}

/** Weft, and its runtime if there is one. */
export function packagesOf(
  { version, release, arch, mtime, runtime }: Contents,
  weft: Pick<Package, 'depends' | 'files' | 'scripts'>,
): Package[] {
  const shared = { release, arch, mtime };
  const main: Package = {
    ...shared,
    ...weft,
    name: 'weft',
    version,
    description: DESCRIPTION,
    licence: 'MIT',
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
