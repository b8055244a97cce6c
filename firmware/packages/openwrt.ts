import { apkFeed } from '../formats/apk.ts';
import { publicKeyFiles, type FeedKey } from '../formats/feed-key.ts';
import { opkgFeed } from '../formats/ipk.ts';
import { MAINTAINER, type Package } from '../formats/package.ts';
import { file, under, type File } from '../tree.ts';
import {
  DESCRIPTION,
  configFile,
  packagesOf,
  programFiles,
  template,
  type Contents,
} from './contents.ts';

/** The kernel modules needed beyond those that come with OpenWrt's firewall. */
function kernelPackagesFor({ plugins }: Contents): string[] {
  // An exit counts each client's flows with nftables' `ct count`.
  return ['kmod-tun', ...(plugins.includes('exit') ? ['kmod-nft-connlimit'] : [])];
}

export function openwrtPackages(contents: Contents): Package[] {
  return packagesOf(contents, {
    // Node is no dependency: 25.12 has no such package, and weft-runtime will do as well.
    depends: kernelPackagesFor(contents),
    files: [
      ...under('usr', programFiles(contents)),
      ...template(contents, 'openwrt'),
      configFile(contents),
    ],
    scripts: template(contents, 'openwrt-scripts'),
  });
}

/** One folder that serves both opkg and apk. */
export function openwrtFeed(contents: Contents, key?: FeedKey): File[] {
  const packs = openwrtPackages(contents);
  return [...opkgFeed(packs, key), ...apkFeed(packs, key), ...(key ? publicKeyFiles(key) : [])];
}

/** A package's folder for OpenWrt's SDK, which compiles the addon with its own toolchain. */
export function sdkFolder(
  contents: Contents,
  addon: { readonly sources: readonly File[]; readonly flags: readonly string[] },
): File[] {
  const [{ files, scripts, depends }] = openwrtPackages(contents);
  const postrm = scripts.find(({ path }) => path === 'postrm')!.content.toString();
  const compiled = addon.sources.map(({ path }) => path).filter((path) => path.endsWith('.c'));
  const values: Record<string, string> = {
    VERSION: contents.version,
    RELEASE: String(contents.release),
    MAINTAINER,
    DESCRIPTION,
    DEPENDS: depends.map((name) => `+${name}`).join(' '),
    ADDON_FLAGS: addon.flags.join(' '),
    ADDON_SOURCES: compiled.join(' '),
    POSTRM: postrm.trimEnd().split('$').join('$$'),
  };
  const [{ content: makefile }] = template(contents, 'sdk');
  const filled = makefile.toString().replace(/@([A-Z_]+)@/g, (_, name: string) => values[name]);
  return [
    file('Makefile', filled),
    ...under('src', addon.sources),
    ...under(
      'files',
      files.filter(({ content }) => content !== contents.addon.content),
    ),
  ];
}
