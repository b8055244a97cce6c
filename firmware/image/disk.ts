/** A disk that boots by BIOS or UEFI. Making it needs no root, and mounts nothing. */
import { closeSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { moveFile, removeFile } from '../../targets/linux/files/files.ts';
import { inScratchFolder, runProgram } from '../programs.ts';
import { file, foldersOf, writeTree } from '../tree.ts';
import { initramfs, layOutRoot, type ImageInputs } from './root.ts';

const MIB = 1 << 20;
const SECTOR_BYTES = 512;
const TABLE_OFFSET = 446;
const KERNEL_OPTIONS = 'console=tty0 console=ttyS0,115200 quiet panic=10';
const DATA_UUID = '77656674-6461-4461-a461-000000000001';

/** In MiB. These never move, so writing all before the data upgrades a disk and keeps its node. */
const PARTITIONS = {
  boot: { start: 1, size: 31, type: 0xef },
  root: { start: 32, size: 96, type: 0x83 },
  data: { start: 128, size: 64, type: 0x83 },
};

export function buildDisk(inputs: ImageInputs, path: string): void {
  const parts = inScratchFolder((scratch) => [
    { start: 0, bytes: bootSector(inputs) },
    { ...PARTITIONS.boot, bytes: bootPartition(inputs, scratch) },
    { ...PARTITIONS.root, bytes: rootPartition(inputs, scratch) },
    { ...PARTITIONS.data, bytes: dataPartition(inputs, scratch) },
  ]);
  const temporary = `${path}.new`;
  const disk = openSync(temporary, 'w');
  try {
    ftruncateSync(disk, (PARTITIONS.data.start + PARTITIONS.data.size) * MIB);
    for (const { start, bytes } of parts) {
      for (let done = 0; done < bytes.length;) {
        done += writeSync(disk, bytes, done, bytes.length - done, start * MIB + done);
      }
    }
    moveFile(temporary, path);
  } finally {
    closeSync(disk);
    removeFile(temporary);
  }
}

function bootSector({ debian }: ImageInputs): Buffer {
  const sector = Buffer.alloc(SECTOR_BYTES);
  debian.read('lib/syslinux/mbr/mbr.bin', 'syslinux-common').copy(sector);
  sector.write('weft', TABLE_OFFSET - 6);
  // This cylinder-head-sector address tells the firmware to use the LBA fields.
  const lbaOnly = [0xfe, 0xff, 0xff];
  Object.values(PARTITIONS).forEach(({ start, size, type }, i) => {
    const entry = sector.subarray(TABLE_OFFSET + 16 * i);
    entry.set([i === 0 ? 0x80 : 0, ...lbaOnly, type, ...lbaOnly]);
    entry.writeUInt32LE((start * MIB) / SECTOR_BYTES, 8);
    entry.writeUInt32LE((size * MIB) / SECTOR_BYTES, 12);
  });
  sector.writeUInt16LE(0xaa55, SECTOR_BYTES - 2);
  return sector;
}

function bootPartition(inputs: ImageInputs, scratch: string): Buffer {
  const { debian, kernel, contents } = inputs;
  const files = [
    file('vmlinuz', kernel.image),
    file('initrd', initramfs(inputs)),
    file(
      'syslinux.cfg',
      `SERIAL 0 115200\nDEFAULT weft\nLABEL weft\nLINUX vmlinuz\nINITRD initrd\nAPPEND ${KERNEL_OPTIONS}\n`,
    ),
    file(
      'EFI/BOOT/BOOTX64.EFI',
      debian.read('lib/systemd/boot/efi/systemd-bootx64.efi', 'systemd-boot-efi'),
    ),
    file('loader/entries/weft.conf', `linux /vmlinuz\ninitrd /initrd\noptions ${KERNEL_OPTIONS}\n`),
  ];
  const [source, image] = [join(scratch, 'boot'), join(scratch, 'boot.img')];
  const env = { SOURCE_DATE_EPOCH: String(contents.mtime), MTOOLS_SKIP_CHECK: '1' };
  const { start, size } = PARTITIONS.boot;
  const layout = ['-F', '16', '-h', String((start * MIB) / SECTOR_BYTES), '-n', 'WEFTBOOT'];
  writeTree(source, files);
  runProgram('dosfstools', ['mkfs.fat', '--invariant', ...layout, '-C', image, `${size * 1024}`]);
  runProgram('mtools', ['mmd', '-i', image, ...foldersOf(files).map((one) => `::${one}`)], env);
  for (const { path } of files) {
    runProgram('mtools', ['mcopy', '-i', image, join(source, path), `::${path}`], env);
  }
  runProgram('syslinux', ['syslinux', '--install', image], env);
  return readFileSync(image);
}

function rootPartition(inputs: ImageInputs, scratch: string): Buffer {
  const [source, image] = [join(scratch, 'root'), join(scratch, 'root.img')];
  const time = String(inputs.contents.mtime);
  layOutRoot(inputs, source);
  runProgram('squashfs-tools', [
    ...['mksquashfs', source, image, '-quiet', '-no-progress', '-no-xattrs', '-all-root'],
    ...['-comp', 'zstd', '-Xcompression-level', '9', '-mkfs-time', time, '-all-time', time],
  ]);
  const bytes = readFileSync(image);
  if (bytes.length > PARTITIONS.root.size * MIB) {
    throw new Error(
      `the root takes ${Math.ceil(bytes.length / MIB)} MiB of ${PARTITIONS.root.size}; add fewer files`,
    );
  }
  return bytes;
}

function dataPartition({ contents }: ImageInputs, scratch: string): Buffer {
  const image = join(scratch, 'data.img');
  // Laid out in full now, so that the kernel does not go on writing after the first boot.
  const details = `hash_seed=${DATA_UUID},root_owner=0:0,lazy_itable_init=0,lazy_journal_init=0`;
  const options = ['-q', '-t', 'ext4', '-L', 'weft-data', '-U', DATA_UUID, '-E', details];
  runProgram('e2fsprogs', ['mke2fs', ...options, image, `${PARTITIONS.data.size}M`], {
    E2FSPROGS_FAKE_TIME: String(contents.mtime),
  });
  return readFileSync(image);
}
