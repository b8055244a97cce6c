/** Packages for dpkg. */
import { createHash } from 'node:crypto';
import { file, sizeOf, sorted, type File } from '../tree.ts';
import { MAINTAINER, debianMembers, lines, stanza, type Package } from './package.ts';

export function deb(pack: Package): File {
  const version = `${pack.version}-${pack.release}`;
  const fields = {
    Package: pack.name,
    Version: version,
    Architecture: pack.arch,
    Maintainer: MAINTAINER,
    'Installed-Size': Math.ceil(sizeOf(pack.files) / 1024),
    Depends: pack.depends.join(', '),
    Section: 'net',
    Priority: 'optional',
    Description: pack.description,
  };
  const checksums = sorted(pack.files)
    .filter(({ path }) => !pack.conffiles.includes(`/${path}`))
    .map(({ path, content }) => `${createHash('md5').update(content).digest('hex')}  ${path}`);
  const control = [file('control', stanza(fields)), file('md5sums', lines(checksums))];
  const members = debianMembers(pack, control);
  return file(`${pack.name}_${version}_${pack.arch}.deb`, ar(members, pack.mtime));
}

function ar(members: readonly File[], mtime: number): Buffer {
  const widths = [16, 12, 6, 6, 8, 10];
  const parts = members.flatMap(({ path, content }) => {
    const fields = [path, mtime, 0, 0, '100644', content.length];
    const header = fields.map((field, i) => String(field).padEnd(widths[i])).join('');
    return [Buffer.from(`${header}\`\n`), content, Buffer.alloc(content.length % 2, '\n')];
  });
  return Buffer.concat([Buffer.from('!<arch>\n'), ...parts]);
}
