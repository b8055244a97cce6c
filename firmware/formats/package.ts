/** What every package format is made from. */
import { file, type File } from '../tree.ts';
import { gzip, tar } from './tar.ts';

export const MAINTAINER = 'The Weft project';

export interface Package {
  readonly name: string;
  /** Three numbers, and at most one letter. */
  readonly version: string;
  /** Tells builds of one version apart. */
  readonly release: number;
  readonly arch: string;
  /** One line. */
  readonly description: string;
  readonly licence: string;
  readonly depends: readonly string[];
  /** The account that it runs under. */
  readonly user?: string;
  readonly files: readonly File[];
  /** Absolute paths of the files that the owner may edit. */
  readonly conffiles: readonly string[];
  /** Any of postinst, prerm and postrm. */
  readonly scripts: readonly File[];
  /** The date of every file, in seconds. */
  readonly mtime: number;
}

export function openwrtVersion({ version, release }: Package): string {
  return `${version}-r${release}`;
}

/** A control file as dpkg and opkg read it. Empty fields are left out. */
export function stanza(fields: Readonly<Record<string, string | number | undefined>>): string {
  return Object.entries(fields)
    .filter(([, value]) => value !== undefined && value !== '')
    .map(([name, value]) => `${name}: ${value}\n`)
    .join('');
}

/** The members of a .deb, in its order. An .ipk has the same. `control` has the format's own files. */
export function debianMembers(pack: Package, control: readonly File[]): File[] {
  const conffiles = pack.conffiles.length > 0 ? [file('conffiles', lines(pack.conffiles))] : [];
  return [
    file('debian-binary', '2.0\n'),
    file('control.tar.gz', gzip(tar([...control, ...conffiles, ...pack.scripts], pack.mtime))),
    file('data.tar.gz', gzip(tar(pack.files, pack.mtime))),
  ];
}

export function lines(texts: readonly string[]): string {
  return texts.map((text) => `${text}\n`).join('');
}
