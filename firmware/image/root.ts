/** The two file trees of the x86 image: the one that finds the disk, and the one on it. */
import { chmodSync, lstatSync, mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { X86_64 } from '../../targets/builds.ts';
import { cpio } from '../formats/cpio.ts';
import { parseElf } from '../formats/elf.ts';
import { lines } from '../formats/package.ts';
import { gzip } from '../formats/tar.ts';
import { configFile, programFiles, template, type Contents } from '../packages/contents.ts';
import { runProgram } from '../programs.ts';
import { PRIVATE, PROGRAM, file, under, writeTree, type File } from '../tree.ts';
import type { Debian } from './debian.ts';
import { BOOT_MODULES, ROOT_MODULES, type Kernel } from './kernel.ts';
import { copyOwnerFiles, type Additions } from './owner-files.ts';

const EMPTY_FOLDERS = ['proc', 'sys', 'dev', 'rom', 'data', 'tmp', 'var', 'etc/dropbear'];

export interface ImageInputs extends Additions {
  readonly contents: Contents;
  readonly debian: Debian;
  readonly kernel: Kernel;
}

export function initramfs(inputs: ImageInputs): Buffer {
  const { contents, kernel } = inputs;
  const files = [
    ...baseFiles(inputs),
    ...template(contents, 'initramfs'),
    ...kernel.modules(BOOT_MODULES),
  ];
  return gzip(cpio(files, contents.mtime));
}

export function layOutRoot(inputs: ImageInputs, root: string): void {
  const { contents, debian, kernel, sshKeys } = inputs;
  writeTree(root, [
    ...baseFiles(inputs),
    ...template(contents, 'image'),
    ...kernel.modules(ROOT_MODULES),
    ...debian.program('sbin/dropbear', 'dropbear-bin'),
    ...debian.program('sbin/nft', 'nftables'),
    ...under('usr', [...programFiles(contents), ...(contents.runtime?.files ?? [])]),
    configFile(contents),
    // No password, as on OpenWrt. Only the consoles take that: Dropbear is told to take keys alone.
    file('etc/shadow', 'root::1:0:99999:7:::\n', PRIVATE),
    file('root/.ssh/authorized_keys', lines(sshKeys), PRIVATE),
  ]);
  for (const folder of EMPTY_FOLDERS.map((name) => join(root, name))) {
    mkdirSync(folder);
    chmodSync(folder, PROGRAM);
  }
  copyOwnerFiles(inputs, root);

  // Last, so that no file of the owner's is written through a link.
  const link = (path: string, target: string): void => {
    const place = join(root, path);
    if (!lstatSync(place, { throwIfNoEntry: false })) symlinkSync(target, place);
  };
  const applets = runProgram('busybox-static', [busyboxPath(debian), '--list']);
  for (const applet of String(applets).trim().split('\n')) link(`bin/${applet}`, 'busybox');
  link('etc/resolv.conf', '/var/run/resolv.conf');
  link('run', 'var/run');
}

function busyboxPath(debian: Debian): string {
  return debian.locate('bin/busybox', 'busybox-static');
}

function baseFiles({ contents, debian }: ImageInputs): File[] {
  const busybox = debian.read('bin/busybox', 'busybox-static');
  const elf = parseElf(busybox);
  if (elf?.machine !== X86_64.machine || elf.interpreter) {
    throw new Error(
      `${busyboxPath(debian)} is not a static x86-64 program; install busybox-static`,
    );
  }
  return [file('bin/busybox', busybox, PROGRAM), ...template(contents, 'image-common')];
}
