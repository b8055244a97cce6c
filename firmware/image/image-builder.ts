/** Drives OpenWrt's Image Builder, which knows each device's flash layout. */
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdirSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../targets/linux/files/files.ts';
import { apk } from '../formats/apk.ts';
import { ipk } from '../formats/ipk.ts';
import { lines } from '../formats/package.ts';
import type { Contents } from '../packages/contents.ts';
import { openwrtPackages } from '../packages/openwrt.ts';
import { inScratchFolder } from '../programs.ts';
import { PRIVATE, file, sizeOf, writeTree } from '../tree.ts';
import { copyOwnerFiles, type Additions } from './owner-files.ts';

/** Its Makefile pastes what it is given into shell commands. */
const SAFE_PATH = /^[\w/.+-]+$/;
const EARLIER_PACKAGE = /^weft(-runtime)?[_-]\d.*\.(ipk|apk)$/;
/** On x86, the whole disk's image is what sysupgrade takes. */
const UPGRADE_IMAGES = [/sysupgrade/, /squashfs-(combined|sdcard)/, /combined|sdcard/];
const MIB = 1 << 20;
/** An allowance for OpenWrt's own `node`, whose size is known only to the Image Builder. */
const OPENWRT_NODE_MIB = 96;
const FILE_SYSTEM_OVERHEAD = 1.1;

export interface ImageBuilder {
  readonly folder: string;
  readonly arch: string;
  readonly usesApk: boolean;
  /** The size of the root partition. Only devices that boot from a disk or a card have one. */
  readonly rootMib?: number;
}

export interface ImageRequest extends Additions {
  readonly profile: string;
  readonly packages: readonly string[];
}

/** Undefined if the folder holds no Image Builder. */
export function openImageBuilder(folder: string): ImageBuilder | undefined {
  if (!['Makefile', '.config'].every((name) => existsSync(join(folder, name)))) return undefined;
  const settings = readFileSync(join(folder, '.config'), 'utf8');
  const arch = /^CONFIG_TARGET_ARCH_PACKAGES="(.+)"$/m.exec(settings)?.[1];
  if (!arch) return undefined;
  const size = /^CONFIG_TARGET_ROOTFS_PARTSIZE=(\d+)$/m.exec(settings)?.[1];
  const usesApk = /^CONFIG_USE_APK=y$/m.test(settings);
  return { folder, arch, usesApk, rootMib: size ? Number(size) : undefined };
}

/** Returns the files that it put into `out`; the image for sysupgrade comes first. */
export function buildOpenwrtImage(
  builder: ImageBuilder,
  contents: Contents,
  request: ImageRequest,
  out: string,
): string[] {
  return inScratchFolder((scratch) => {
    if (!SAFE_PATH.test(scratch)) {
      throw new Error(`the Image Builder cannot work in ${scratch}; set TMPDIR to a plainer path`);
    }
    const [files, images] = [join(scratch, 'files'), join(scratch, 'images')];
    const keys = file('etc/dropbear/authorized_keys', lines(request.sshKeys), PRIVATE);
    writeTree(files, request.sshKeys.length > 0 ? [keys] : []);
    copyOwnerFiles(request, files);
    addPackages(builder, contents);

    const wanted = new Set(['weft', ...nodePackages(contents), ...request.packages]);
    make(builder, {
      PROFILE: request.profile,
      PACKAGES: [...wanted].join(' '),
      FILES: files,
      BIN_DIR: images,
      ...rootPartition(builder, contents),
    });
    return collect(images, out);
  });
}

function nodePackages({ runtimeName, runtime }: Contents): string[] {
  if (runtimeName === 'quickjs') return [];
  return [runtime ? 'weft-runtime' : 'node'];
}

/** Grows the partition by all that Node adds, so that as much stays free as in a stock image. */
function rootPartition({ rootMib }: ImageBuilder, contents: Contents): Record<string, string> {
  if (rootMib === undefined || contents.runtimeName === 'quickjs') return {};
  const ownMib = sizeOf(openwrtPackages(contents).flatMap(({ files }) => files)) / MIB;
  const addedMib = ownMib + (contents.runtime ? 0 : OPENWRT_NODE_MIB);
  return { ROOTFS_PARTSIZE: String(rootMib + Math.ceil(addedMib * FILE_SYSTEM_OVERHEAD)) };
}

function addPackages({ folder, usesApk }: ImageBuilder, contents: Contents): void {
  const packageFolder = join(folder, 'packages');
  const packs = openwrtPackages(contents).map((pack) => (usesApk ? apk(pack).file : ipk(pack)));
  mkdirSync(packageFolder, { recursive: true });
  // One from an earlier build with a higher number would win.
  for (const name of readdirSync(packageFolder).filter((one) => EARLIER_PACKAGE.test(one))) {
    rmSync(join(packageFolder, name));
  }
  writeTree(packageFolder, packs);
}

function make({ folder }: ImageBuilder, variables: Record<string, string>): void {
  const args = Object.entries(variables).map(([name, value]) => `${name}=${value}`);
  // Its output goes to stderr, which leaves stdout to the result.
  const { error, status } = spawnSync('make', ['image', ...args], {
    cwd: folder,
    stdio: ['ignore', 2, 2],
  });
  if (codeOf(error) === 'ENOENT') throw new Error('make was not found; install it');
  if (status !== 0) {
    throw new Error(
      `the Image Builder failed; its last lines above say why. \`make info\` in ${folder} lists the profiles.`,
    );
  }
}

function collect(images: string, out: string): string[] {
  const entries = existsSync(images) ? readdirSync(images, { withFileTypes: true }) : [];
  const names = entries.flatMap((entry) => (entry.isFile() ? [entry.name] : [])).sort();
  const upgrade = UPGRADE_IMAGES.flatMap((kind) => names.filter((name) => kind.test(name))).at(0);
  if (!upgrade) {
    throw new Error(
      "the Image Builder made no sysupgrade image. It leaves out one that is too big for the device's " +
        'flash: drop packages, or choose another device.',
    );
  }
  return [...new Set([upgrade, ...names])].map((name) => {
    copyFileSync(join(images, name), join(out, name));
    return join(out, name);
  });
}
