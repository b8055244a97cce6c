/** Packages and feeds for opkg: OpenWrt up to 24.10. */
import { createHash } from 'node:crypto';
import { file, sizeOf, type File } from '../tree.ts';
import { usignSignature, type FeedKey } from './feed-key.ts';
import {
  MAINTAINER,
  debianMembers,
  lines,
  openwrtVersion,
  stanza,
  type Package,
} from './package.ts';
import { gzip, tar } from './tar.ts';

export function ipk(pack: Package): File {
  const members = debianMembers(pack, [file('control', controlOf(pack))]);
  const name = `${pack.name}_${openwrtVersion(pack)}_${pack.arch}.ipk`;
  return file(name, gzip(tar(members, pack.mtime)));
}

/** The packages with their index, which is signed if there is a key. */
export function opkgFeed(packs: readonly Package[], key?: FeedKey): File[] {
  const files = packs.map(ipk);
  const stanzas = files.map(({ path, content }, i) =>
    controlOf(packs[i], {
      Filename: path,
      Size: content.length,
      SHA256sum: createHash('sha256').update(content).digest('hex'),
    }),
  );
  const text = lines(stanzas);
  // An old usign hashes these two lengths wrongly.
  const hitsUsignBug = [110, 111].includes((64 + Buffer.byteLength(text)) % 128);
  const index = Buffer.from(hitsUsignBug ? `${text}\n\n` : text);
  return [
    ...files,
    file('Packages', index),
    file('Packages.gz', gzip(index)),
    ...(key ? [file('Packages.sig', usignSignature(key, index))] : []),
  ];
}

function controlOf(pack: Package, more: Record<string, string | number> = {}): string {
  return stanza({
    Package: pack.name,
    Version: openwrtVersion(pack),
    Depends: pack.depends.join(', '),
    License: pack.licence,
    Section: 'net',
    'Require-User': pack.user && `${pack.user}:${pack.user}`,
    Maintainer: MAINTAINER,
    Architecture: pack.arch,
    'Installed-Size': sizeOf(pack.files),
    ...more,
    Description: pack.description,
  });
}
