import { chmodSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { UsageError, optional, types } from '../../core/index.ts';
import { parseFeedKey, type FeedKey } from '../../firmware/formats/feed-key.ts';
import { linuxPackages } from '../../firmware/packages/linux.ts';
import { openwrtFeed } from '../../firmware/packages/openwrt.ts';
import { sdkFolder } from '../../firmware/packages/sdk.ts';
import { writeTree, type File } from '../../firmware/tree.ts';
import { SUPPORTED_CPUS, openwrtTargetOf, type BuildTarget } from '../../targets/builds.ts';
import { causeOf, removeFile, writeFile } from '../../targets/linux/files/files.ts';
import { defineLocalCommand } from '../weft/cli/local-command.ts';
import {
  SHARED_ARGS,
  TARGET_NAMES,
  outputFolder,
  showBuilt,
  targetType,
  type Built,
} from './arguments.ts';
import { chooseRuntime } from './build-options.ts';
import { makeContents } from './contents.ts';
import { readManifest } from './manifest.ts';
import { readPemFile } from '../../targets/linux/files/text-file.ts';

export const buildCommand = defineLocalCommand({
  name: 'firmware build',
  summary: "Build a target's packages",
  args: {
    target: optional(targetType, `One of ${TARGET_NAMES.join(', ')}. It follows from --arch.`),
    arch: optional(types.text(64), "The device's DISTRIB_ARCH, from /etc/openwrt_release."),
    sign: optional(types.path, 'A key from `weft firmware keygen`, to sign the feed with.'),
    ...SHARED_ARGS,
  },
  needsFullShell: true,
  async run(args, { warn, progress }): Promise<Built> {
    const target = args.target ?? targetFor(args.arch);
    const runtime = chooseRuntime(target, args);
    const arch = checkedArch(target, args.arch ?? target.defaultArch);
    const key = args.sign === null ? undefined : readFeedKey(args.sign, target);
    const manifest = readManifest(args.manifest, runtime);
    manifest.warnings.forEach(warn);
    const options = { ...args, target, arch, runtime, progress };
    const { contents, sizes } = await makeContents(options, manifest);
    const out = outputFolder(args.out);
    const built = { target: target.name, arch, runtime, ...sizes };
    if (target.system === 'linux') {
      return { ...built, files: publish(out, linuxPackages(contents, target.name)) };
    }

    if (!key) warn('the feed is not signed; see `weft firmware keygen` and --sign');
    if (
      readdirSync(out).some((name) => /^weft_.*\.ipk$/.test(name) && !name.endsWith(`_${arch}.ipk`))
    ) {
      warn(`${out} was the feed of another architecture; give each its own folder`);
    }
    removeFile(join(out, 'Packages.sig'));
    const files = publish(out, openwrtFeed(contents, key));
    const sdk = join(out, 'sdk/weft');
    rmSync(sdk, { recursive: true, force: true });
    writeTree(sdk, sdkFolder(contents, target.cpu));
    return { ...built, files: [...files, join(sdk, 'Makefile')] };
  },
  show: showBuilt,
});

function targetFor(arch: string | null): BuildTarget {
  if (arch === null) throw new UsageError(`name a --target: ${TARGET_NAMES.join(', ')}`);
  const target = openwrtTargetOf(arch);
  if (target) return target;
  throw new UsageError(`there is no build for OpenWrt's architecture "${arch}". ${SUPPORTED_CPUS}`);
}

function checkedArch({ name, arches, defaultArch }: BuildTarget, arch: string): string {
  if (arches.test(arch)) return arch;
  const other = openwrtTargetOf(arch);
  const hint = other ? `Its target is ${other.name}.` : SUPPORTED_CPUS;
  throw new UsageError(
    `"${arch}" is not an architecture of ${name}, such as ${defaultArch}. ${hint}`,
  );
}

function readFeedKey(path: string, { system }: BuildTarget): FeedKey {
  if (system !== 'openwrt') throw new UsageError("--sign is for OpenWrt's feeds only");
  let text: string;
  try {
    text = readPemFile(path).toString('latin1');
  } catch (error) {
    throw new UsageError(`cannot read the feed key ${path}: ${causeOf(error)}`);
  }
  const key = parseFeedKey(text);
  if (key) return key;
  throw new UsageError(`${path} is not a feed key; \`weft firmware keygen FILE\` makes one`);
}

/** Each file appears whole or not at all, since a web server may be serving the folder. */
function publish(folder: string, files: readonly File[]): string[] {
  return files.map(({ path, content, mode }) => {
    writeFile(join(folder, path), content);
    chmodSync(join(folder, path), mode);
    return join(folder, path);
  });
}
