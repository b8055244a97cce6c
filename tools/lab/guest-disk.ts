/** What the MIPS guest boots from: Debian's kernel, BusyBox and nft, on a small ext4 disk. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cpio } from '../../firmware/formats/cpio.ts';
import { parseElf } from '../../firmware/formats/elf.ts';
import { Debian } from '../../firmware/image/debian.ts';
import { Kernel } from '../../firmware/image/kernel.ts';
import { runProgram } from '../../firmware/programs.ts';
import { PROGRAM, file, writeTree, type File } from '../../firmware/tree.ts';

/** tools/test-inputs.sh unpacks Debian's mipsel packages here. */
const DEBIAN = fileURLToPath(new URL('../../.cache/mipsel', import.meta.url));
const LIBRARY_FOLDERS = ['lib/mipsel-linux-gnu', 'usr/lib/mipsel-linux-gnu'];
const PROGRAMS = ['usr/sbin/nft', 'usr/bin/wg'];
const DISK_SIZE = '48M';

const BOOT_MODULES = ['crc32c_generic', 'ext4', 'virtio_pci', 'virtio_blk'];
/** The kernel cannot load a module by itself here, so these are loaded at once. */
const ROOT_MODULES = [
  ...['virtio_rng', 'virtio_net', 'tun', 'nf_tables', 'nft_ct', 'nft_reject_inet'],
  ...['nft_fib_inet', 'nft_chain_nat', 'nft_nat', 'nft_masq', 'nft_connlimit'],
];
const OPTIONAL_MODULES = ['wireguard'];

export const BOOTED = 'The guest has booted.';

const FIRST_INIT = `#!/bin/busybox sh
set -e
export PATH=/bin
busybox mkdir -p /proc /disk
busybox mount -t proc proc /proc
busybox mount -t devtmpfs devtmpfs /dev
busybox modprobe -a ${BOOT_MODULES.join(' ')}
busybox mount -t ext4 -o noatime /dev/vda /disk
exec busybox switch_root /disk /init
`;

/** It ends in a shell that reads the serial port, with no prompt and no echo. */
const INIT = `#!/bin/busybox sh
set -e
export PATH=/usr/sbin:/usr/bin:/bin
busybox mkdir -p /proc /sys /dev /tmp
busybox mount -t proc proc /proc
busybox --install -s /bin
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /tmp
mkdir /tmp/run
[ -L /var ] || ln -s /tmp /var
modprobe -a ${ROOT_MODULES.join(' ')}
chmod 666 /dev/net/tun
ip link set lo up
stty -echo -onlcr
echo '${BOOTED}'
tee | sh
`;

export interface BootFiles {
  readonly kernel: string;
  readonly initramfs: string;
  readonly disk: string;
}

/** Writes them into `folder`. The disk also gets `ownFiles`. */
export function makeBootFiles(folder: string, ownFiles: readonly File[]): BootFiles {
  if (!existsSync(DEBIAN)) throw new Error(`found no ${DEBIAN}; run tools/test-inputs.sh`);
  const linux = new Kernel(new Debian([DEBIAN]));
  const busybox = file('bin/busybox', readFileSync(join(DEBIAN, 'bin/busybox')), PROGRAM);
  const [kernel, initramfs, disk, root] = ['kernel', 'initramfs', 'disk', 'root'].map((name) =>
    join(folder, name),
  );
  const early = [file('init', FIRST_INIT), busybox, ...linux.modules(BOOT_MODULES)];
  writeFileSync(kernel, linux.image);
  writeFileSync(initramfs, cpio(early, 0));
  writeTree(root, [
    file('init', INIT),
    file('etc/passwd', 'root:x:0:0::/:/bin/sh\nweft:x:100:100::/:/bin/false\n'),
    file('etc/group', 'root:x:0:\nweft:x:100:\n'),
    busybox,
    ...withLibraries(PROGRAMS),
    ...linux.modules([...ROOT_MODULES, ...OPTIONAL_MODULES]),
    ...ownFiles,
  ]);
  const format = ['-q', '-t', 'ext4', '-b', '4096', '-E', 'lazy_itable_init=0'];
  runProgram('e2fsprogs', ['mke2fs', ...format, '-d', root, disk, DISK_SIZE]);
  return { kernel, initramfs, disk };
}

function withLibraries(programs: readonly string[]): File[] {
  const files = new Map<string, File>();
  const add = (source: string, path: string): void => {
    if (files.has(path)) return;
    const content = readFileSync(source);
    files.set(path, file(path, content, PROGRAM));
    for (const name of parseElf(content)?.needed ?? []) {
      add(findLibrary(name), `lib/${basename(name)}`);
    }
  };
  for (const path of programs) add(join(DEBIAN, path), path);
  return [...files.values()];
}

function findLibrary(name: string): string {
  const found = LIBRARY_FOLDERS.map((folder) => join(DEBIAN, folder, name)).find(existsSync);
  if (!found) throw new Error(`found no ${name} in ${DEBIAN}; name it in tools/test-inputs.sh`);
  return found;
}
