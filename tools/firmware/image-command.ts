import { join } from 'node:path';
import { UsageError, list, optional, types, type Values } from '../../core/index.ts';
import { Debian } from '../../firmware/image/debian.ts';
import { buildDisk } from '../../firmware/image/disk.ts';
import { buildOpenwrtImage, openImageBuilder } from '../../firmware/image/image-builder.ts';
import { Kernel } from '../../firmware/image/kernel.ts';
import { packageVersion } from '../../firmware/packages/contents.ts';
import {
  LINUX_X86_64,
  SUPPORTED_CPUS,
  openwrtTargetOf,
  runsNode,
  type RuntimeName,
} from '../../targets/builds.ts';
import { defineLocalCommand, type Invocation } from '../weft/cli/local-command.ts';
import { nodePath } from '../weft/bundle/layout.ts';
import { SHARED_ARGS, outputFolder, showBuilt, targetType, type Built } from './arguments.ts';
import { chooseRuntime } from './build-options.ts';
import { makeContents } from './contents.ts';
import { profileName, readManifest, type FirmwareManifest } from './manifest.ts';

const ARGS = {
  builder: optional(types.path, "An unpacked OpenWrt Image Builder for the device's target."),
  profile: optional(profileName, 'The device, as `make info` in the Image Builder names it.'),
  target: optional(targetType, 'linux-x86_64 makes a bootable disk, with no Image Builder.'),
  debian: list(types.path, [], "For the disk: folders with Debian's packages unpacked, before /."),
  ...SHARED_ARGS,
};
type Args = Values<typeof ARGS> & Pick<Invocation<never>, 'warn' | 'progress'>;

interface Image extends Built {
  /** The file to flash. */
  image: string;
}

export const imageCommand = defineLocalCommand({
  name: 'firmware image',
  summary: 'Build an image to flash: OpenWrt, or a whole disk for x86',
  args: ARGS,
  needsFullShell: true,
  run(given, { warn, progress }): Promise<Image> {
    const args = { ...given, warn, progress };
    if (args.builder === null && args.target !== LINUX_X86_64) {
      throw new UsageError(
        'give --builder DIR and --profile NAME for OpenWrt, or --target linux-x86_64 for a disk',
      );
    }
    return args.builder === null ? disk(args) : openwrt(args, args.builder);
  },
  show: (built: Image) => `${showBuilt(built)}\n\nFlash ${built.image}`,
});

function manifestOf(args: Args, runtime: RuntimeName): FirmwareManifest {
  const manifest = readManifest(args.manifest, runtime);
  manifest.warnings.forEach(args.warn);
  return manifest;
}

async function openwrt(args: Args, folder: string): Promise<Image> {
  const builder = openImageBuilder(folder);
  if (!builder) {
    throw new UsageError(`${folder} holds no Image Builder; name the folder with its Makefile`);
  }
  const { arch } = builder;
  const target = openwrtTargetOf(arch);
  if (!target) throw new UsageError(`this Image Builder is for ${arch}. ${SUPPORTED_CPUS}`);
  if (args.target && args.target !== target) {
    throw new UsageError(`this Image Builder is for ${target.name}, not ${args.target.name}`);
  }
  if (args.profile === null) {
    throw new UsageError(`name a --profile; \`make info\` in ${folder} lists them`);
  }
  const runtime = chooseRuntime(target, args);
  const manifest = manifestOf(args, runtime);
  const lacksNode = builder.usesApk && args.node === null && !manifest.package.includes('node');
  if (runtime === 'node' && runsNode(target.cpu) && lacksNode) {
    throw new UsageError(
      `this OpenWrt has no Node package; give --runtime quickjs, or --node with bin/node from npm's ${target.cpu.nodePackage}`,
    );
  }

  const { contents, sizes } = await makeContents({ ...args, target, arch, runtime }, manifest);
  const order = {
    profile: args.profile,
    packages: manifest.package,
    files: manifest.files,
    sshKeys: manifest.ssh_key,
  };
  const files = buildOpenwrtImage(builder, contents, order, outputFolder(args.out));
  return { target: target.name, arch, runtime, ...sizes, files, image: files[0] };
}

/** weft-runtime has its Node beside the script that starts it. */
function nodeBinary(): string {
  return nodePath() === process.execPath ? process.execPath : `${nodePath()}.bin`;
}

async function disk(args: Args): Promise<Image> {
  const runtime = chooseRuntime(LINUX_X86_64, args);
  const manifest = manifestOf(args, runtime);
  if (manifest.package.length > 0 || args.profile !== null) {
    throw new UsageError("packages and profiles are OpenWrt's; leave them out, or give --builder");
  }
  const debian = new Debian(args.debian);
  const kernel = new Kernel(debian);
  const [target, arch] = [LINUX_X86_64, LINUX_X86_64.defaultArch];
  const node = runtime === 'node' ? (args.node ?? nodeBinary()) : null;
  const { contents, sizes } = await makeContents(
    { ...args, target, arch, runtime, node },
    manifest,
  );
  const image = join(outputFolder(args.out), `weft-${packageVersion(contents)}-x86_64.img`);
  buildDisk({ contents, debian, kernel, files: manifest.files, sshKeys: manifest.ssh_key }, image);
  return { target: target.name, arch, runtime, ...sizes, files: [image], image };
}
