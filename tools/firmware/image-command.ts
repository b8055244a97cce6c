import { join } from 'node:path';
import { UsageError, list, optional, types, type Values } from '../../core/index.ts';
import { Debian } from '../../firmware/image/debian.ts';
import { buildDisk } from '../../firmware/image/disk.ts';
import { buildOpenwrtImage, openImageBuilder } from '../../firmware/image/image-builder.ts';
import { Kernel } from '../../firmware/image/kernel.ts';
import { BUILD_TARGETS, LINUX_X86_64 } from '../../targets/builds.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import { nodePath } from '../weft/bundle/layout.ts';
import {
  SHARED_ARGS,
  SMALL_ROUTERS,
  outputFolder,
  showBuilt,
  targetType,
  type Built,
} from './arguments.ts';
import { makeContents } from './contents.ts';
import { profileName, readManifest, type FirmwareManifest } from './manifest.ts';

const ARGS = {
  builder: optional(types.path, "An unpacked OpenWrt Image Builder for the device's target."),
  profile: optional(profileName, 'The device, as `make info` in the Image Builder names it.'),
  target: optional(targetType, 'linux-x86_64 makes a bootable disk, with no Image Builder.'),
  debian: list(types.path, [], "For the disk: folders with Debian's packages unpacked, before /."),
  ...SHARED_ARGS,
};
type Args = Values<typeof ARGS>;

interface Image extends Built {
  /** The file to flash. */
  image: string;
}

export const imageCommand = defineLocalCommand({
  name: 'firmware image',
  summary: 'Build an image to flash: OpenWrt, or a whole disk for x86',
  args: ARGS,
  needsFullShell: true,
  run(args, { warn }): Promise<Image> {
    if (args.builder === null && args.target !== LINUX_X86_64) {
      throw new UsageError(
        'give --builder DIR and --profile NAME for OpenWrt, or --target linux-x86_64 for a disk',
      );
    }
    const manifest = readManifest(args.manifest);
    manifest.warnings.forEach(warn);
    return args.builder === null ? disk(args, manifest) : openwrt(args, args.builder, manifest);
  },
  show: (built: Image) => `${showBuilt(built)}\n\nFlash ${built.image}`,
});

async function openwrt(args: Args, folder: string, manifest: FirmwareManifest): Promise<Image> {
  const builder = openImageBuilder(folder);
  if (!builder) {
    throw new UsageError(`${folder} holds no Image Builder; name the folder with its Makefile`);
  }
  const { arch } = builder;
  const target = BUILD_TARGETS.find(({ arches }) => arches.test(arch));
  if (!target) throw new UsageError(`this Image Builder is for ${arch}. ${SMALL_ROUTERS}`);
  if (args.target && args.target !== target) {
    throw new UsageError(`this Image Builder is for ${target.name}, not ${args.target.name}`);
  }
  if (args.profile === null) {
    throw new UsageError(`name a --profile; \`make info\` in ${folder} lists them`);
  }
  if (builder.usesApk && args.node === null && !manifest.package.includes('node')) {
    throw new UsageError(
      `this OpenWrt has no Node package; give --node with bin/node from npm's ${target.cpu.nodePackage}`,
    );
  }

  const { contents, sizes } = await makeContents({ ...args, target, arch }, manifest);
  const order = {
    profile: args.profile,
    packages: manifest.package,
    files: manifest.files,
    sshKeys: manifest.ssh_key,
  };
  const files = buildOpenwrtImage(builder, contents, order, outputFolder(args.out));
  return { target: target.name, arch, ...sizes, files, image: files[0] };
}

/** weft-runtime has its Node beside the script that starts it. */
function nodeBinary(): string {
  return nodePath() === process.execPath ? process.execPath : `${nodePath()}.bin`;
}

async function disk(args: Args, manifest: FirmwareManifest): Promise<Image> {
  if (manifest.package.length > 0 || args.profile !== null) {
    throw new UsageError("packages and profiles are OpenWrt's; leave them out, or give --builder");
  }
  const debian = new Debian(args.debian);
  const kernel = new Kernel(debian);
  const [target, arch] = [LINUX_X86_64, LINUX_X86_64.defaultArch];
  const node = args.node ?? nodeBinary();
  const { contents, sizes } = await makeContents({ ...args, target, arch, node }, manifest);
  const image = join(outputFolder(args.out), `weft-${contents.version}-x86_64.img`);
  buildDisk({ contents, debian, kernel, files: manifest.files, sshKeys: manifest.ssh_key }, image);
  return { target: target.name, arch, ...sizes, files: [image], image };
}
