import { deb } from '../formats/deb.ts';
import { gzip, tar } from '../formats/tar.ts';
import { PRIVATE, file, under, type File } from '../tree.ts';
import {
  configFile,
  packageVersion,
  packagesOf,
  programFiles,
  template,
  type Contents,
} from './contents.ts';

/** The .deb, and a tarball to unpack in /usr/local. */
export function linuxPackages(contents: Contents, targetName: string): File[] {
  const files = [
    ...programFiles(contents),
    ...template(contents, 'systemd'),
    file('share/man/man1/weft.1.gz', gzip(Buffer.from(contents.manPage))),
    file('share/bash-completion/completions/weft', contents.completion),
  ];
  const node = contents.runtimeName === 'node' ? ['nodejs (>= 18.20) | weft-runtime'] : [];
  const packs = packagesOf(contents, {
    depends: [...node, 'init-system-helpers', 'passwd', 'nftables'],
    files: [...under('usr', files), configFile(contents)],
    scripts: template(contents, 'debian-scripts'),
  });

  const name = `weft-${packageVersion(contents)}`;
  const loose = [
    ...files,
    ...(contents.runtime?.files ?? []),
    file('share/weft/config', contents.config, PRIVATE),
  ];
  const tarball = gzip(tar(loose, contents.mtime, `${name}/`));
  return [...packs.map(deb), file(`${name}-${targetName}.tar.gz`, tarball)];
}
