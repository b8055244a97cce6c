import { apkFeed } from '../formats/apk.ts';
import { publicKeyFiles, type FeedKey } from '../formats/feed-key.ts';
import { opkgFeed } from '../formats/ipk.ts';
import type { Package } from '../formats/package.ts';
import { under, type File } from '../tree.ts';
import { configFile, packagesOf, programFiles, template, type Contents } from './contents.ts';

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
