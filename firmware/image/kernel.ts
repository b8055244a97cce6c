/** Debian's kernel, and of its modules those that a small router needs. */
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { lines } from '../formats/package.ts';
import { runProgram } from '../programs.ts';
import { file, under, type File } from '../tree.ts';
import type { Debian } from './debian.ts';

const KERNEL_PACKAGE = 'linux-image-amd64';
const MODULE_FILE = /\.ko(\.xz)?$/;

const split = (names: string): string[] => names.trim().split(/\s+/);

/** The modules needed to mount the root. */
export const BOOT_MODULES = split(`
  crc32c_generic ext4 squashfs overlay
  ahci ata_piix sd_mod nvme mmc_block sdhci_pci sdhci_acpi virtio_pci virtio_blk virtio_scsi
  xhci_pci ehci_pci uhci_hcd usb_storage`);

export const ROOT_MODULES = split(`
  tun virtio_rng usbhid hid_generic
  virtio_net vmxnet3 e1000 e1000e igb igc ixgbe i40e r8169 realtek tg3
  r8152 ax88179_178a cdc_ether
  nf_tables nft_ct nft_reject_inet nft_fib_inet nft_chain_nat nft_nat nft_masq nft_connlimit`);

export class Kernel {
  readonly image: Buffer;
  private readonly release: string;
  private readonly paths = new Map<string, string>();

  /** Takes the newest kernel of the first Debian root that has one. */
  constructor(debian: Debian) {
    const release = debian.roots.flatMap(releasesIn).at(0);
    if (!release) {
      throw new Error(
        `found no kernel in /boot; install ${KERNEL_PACKAGE}, or unpack the package that it ` +
          'depends on in a folder given with --debian',
      );
    }
    this.release = release;
    this.image = debian.read(`boot/vmlinuz-${release}`, KERNEL_PACKAGE);
    const folder = debian.locate(`lib/modules/${release}/kernel`, KERNEL_PACKAGE);
    for (const path of readdirSync(folder, { recursive: true, encoding: 'utf8' })) {
      if (MODULE_FILE.test(path)) this.paths.set(moduleName(basename(path)), join(folder, path));
    }
  }

  /** The modules, their dependencies and modprobe's two lists. A missing module may be built in. */
  modules(wanted: readonly string[]): File[] {
    const modules = new Map<string, { content: Buffer; needs: string[] }>();
    const gather = (name: string): string[] => {
      const path = this.paths.get(name);
      if (!path) return [];
      if (!modules.has(name)) {
        const content = path.endsWith('.xz')
          ? runProgram('xz-utils', ['xz', '-dc', path])
          : readFileSync(path);
        const direct = infoOf(content, 'depends').flatMap((list) => list.split(','));
        // modprobe loads such a list from its end.
        const needs = [...new Set(direct.map(moduleName).flatMap(gather).reverse())].reverse();
        modules.set(name, { content, needs });
      }
      return [name, ...modules.get(name)!.needs];
    };
    wanted.forEach(gather);

    const all = [...modules];
    const dependencies = all.map(([name, { needs }]) =>
      [`${name}.ko:`, ...needs.map((one) => `${one}.ko`)].join(' '),
    );
    const aliases = all.flatMap(([name, { content }]) =>
      infoOf(content, 'alias').map((alias) => `alias ${alias} ${name}`),
    );
    return under(`lib/modules/${this.release}`, [
      ...all.map(([name, { content }]) => file(`${name}.ko`, content)),
      file('modules.dep', lines(dependencies)),
      file('modules.alias', lines(aliases)),
    ]);
  }
}

function releasesIn(root: string): string[] {
  const boot = join(root, 'boot');
  const numbersPadded = (text: string): string => text.replace(/\d+/g, (n) => n.padStart(8, '0'));
  return (existsSync(boot) ? readdirSync(boot) : [])
    .flatMap((name) => /^vmlinuz-(.+)/.exec(name)?.[1] ?? [])
    .sort((a, b) => (numbersPadded(a) < numbersPadded(b) ? 1 : -1));
}

function moduleName(fileName: string): string {
  return fileName.replace(MODULE_FILE, '').replaceAll('-', '_');
}

/** A module describes itself in strings of the form "key=value". */
function infoOf(module: Buffer, key: string): string[] {
  const pattern = new RegExp(`\\0${key}=([!-~]+)(?=\\0)`, 'g');
  return Array.from(module.toString('latin1').matchAll(pattern), (match) => match[1]);
}
