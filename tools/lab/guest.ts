/** A small router in QEMU: a little-endian MIPS 24Kc, which has no FPU, with 64 MB. */
import { once } from 'node:events';
import { mkdtempSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { messageOf } from '../../core/index.ts';
import type { File } from '../../firmware/tree.ts';
import { BOOTED, makeBootFiles, type BootFiles } from './guest-disk.ts';
import { eventually } from './lab.ts';
import type { Lab, LabHost, LabProcess, Nic } from './lab.ts';

/** Every instruction is emulated, perhaps on a busy machine. */
export const PATIENCE_MS = 180_000;
/** Where instructions are counted, each takes 2 to this power of nanoseconds on the guest's clock. */
const ICOUNT_SHIFT = 2;
/** The cheapest routers' Ethernet neither sums nor segments, so the guest does all of that itself. */
const OFFLOADS = [
  ...['csum', 'gso', 'host_tso4', 'host_tso6', 'host_ecn', 'host_ufo'],
  ...['guest_csum', 'guest_tso4', 'guest_tso6', 'guest_ecn', 'guest_ufo'],
];
/** The only PCI slots of the Malta board that have an interrupt. */
const [DISK_SLOT, ...CARD_SLOTS] = ['0x12', '0x13', '0x14', '0x15'];

export class MipsGuest {
  /** Where QEMU runs. It has a bridge for each cable, and no address. */
  private readonly place: LabHost;
  private readonly folder: string;
  private readonly nics: Nic[] = [];
  private bootFiles?: BootFiles;
  private qemu?: LabProcess;

  constructor(
    private readonly lab: Lab,
    private readonly options: { readonly countsInstructions?: boolean } = {},
  ) {
    this.place = lab.addNamespace();
    this.folder = mkdtempSync(join(lab.folder, 'guest-'));
  }

  /** Lays a cable, which the guest finds when it next boots. The guest's end comes first. */
  cableTo(host: LabHost): [Nic, Nic] {
    if (this.nics.length === CARD_SLOTS.length) throw new Error('the guest has no free slot');
    const { place } = this;
    const [own, far] = this.lab.cable(place, host);
    const [tap, bridge] = [`tap-${own.device}`, `br-${own.device}`];
    place.ip('address', 'flush', 'dev', own.device);
    // The guest takes over this end's addresses.
    place.ip('link', 'set', own.device, 'address', own.mac.replace(/^02/, '06'));
    place.ip('tuntap', 'add', tap, 'mode', 'tap');
    place.ip('link', 'add', bridge, 'up', 'type', 'bridge', 'mcast_snooping', '0');
    for (const port of [tap, own.device]) place.ip('link', 'set', port, 'master', bridge, 'up');
    this.nics.push(own);
    return [own, far];
  }

  /** Makes a new disk with these files on it. */
  install(files: readonly File[]): void {
    this.bootFiles = makeBootFiles(this.folder, files);
  }

  async boot(): Promise<void> {
    this.qemu = this.place.start('qemu-system-mipsel', ...this.qemuFlags());
    await this.expect(new RegExp(BOOTED));
    const setUps = this.nics.map(
      ({ device, ipv4, ipv6 }, i) => `
        ip link set eth${i} name ${device}
        echo 0 >/proc/sys/net/ipv6/conf/${device}/accept_dad
        ip address add ${ipv4}/24 dev ${device}
        ip address add ${ipv6}/64 dev ${device}
        ip link set ${device} up`,
    );
    await this.output(setUps.join(''));
  }

  /** What the guest has not written to its disk is lost. */
  async cutPower(): Promise<void> {
    await this.qemu?.stop('SIGKILL');
  }

  /** Runs a shell script, of which every command must succeed. One script may run at a time. */
  async output(script: string): Promise<string> {
    this.qemu?.child.stdin?.write(`(set -e\n${script}\n) </dev/null 2>&1; echo "[status $?]"\n`);
    const [, output, status] = await this.expect(/^([^]*)\[status (\d+)\]\n/);
    if (status !== '0') throw new Error(`${script}: status ${status}: ${output}`.trim());
    return output.trim();
  }

  /** How many instructions the CPU has executed. While it waits for an interrupt it executes none. */
  async instructions(): Promise<number> {
    if (!this.options.countsInstructions) throw new Error('this guest does not count instructions');
    const socket = connect(join(this.folder, 'monitor'));
    try {
      await once(socket, 'connect');
      socket.write('{"execute":"qmp_capabilities"}{"execute":"query-replay"}');
      for await (const line of createInterface(socket)) {
        const answer = JSON.parse(line) as { return?: { icount?: number }; error?: unknown };
        if (answer.error) throw new Error(`QEMU gave no count: ${line}`);
        if (answer.return?.icount !== undefined) return answer.return.icount;
      }
      throw new Error('QEMU gave no count');
    } finally {
      socket.destroy();
    }
  }

  private async expect(pattern: RegExp): Promise<RegExpExecArray> {
    const { qemu } = this;
    if (!qemu) throw new Error('the guest has not been booted');
    const hasEnded = (): boolean => (qemu.child.exitCode ?? qemu.child.signalCode) !== null;
    try {
      await eventually('the guest', () => hasEnded() || pattern.test(qemu.stdout), PATIENCE_MS);
      const match = pattern.exec(qemu.stdout);
      if (!match) throw new Error('QEMU ended');
      qemu.stdout = '';
      return match;
    } catch (cause) {
      throw new Error(`${messageOf(cause)}:\n${qemu.stdout}${qemu.stderr}`, { cause });
    }
  }

  private qemuFlags(): string[] {
    if (!this.bootFiles) throw new Error('the guest has no disk');
    const { kernel, initramfs, disk } = this.bootFiles;
    const noOffloads = OFFLOADS.map((name) => `${name}=off`).join();
    const cards = this.nics.flatMap(({ device, mac }, i) => [
      ...['-netdev', `tap,id=${device},ifname=tap-${device},script=no,downscript=no`],
      ...[
        '-device',
        `virtio-net-pci,netdev=${device},mac=${mac},addr=${CARD_SLOTS[i]},romfile=,${noOffloads}`,
      ],
    ]);
    const counting = [
      ...['-icount', `shift=${ICOUNT_SHIFT}`, '-rtc', 'clock=vm'],
      ...['-qmp', `unix:${join(this.folder, 'monitor')},server=on,wait=off`],
    ];
    return [
      ...['-machine', 'malta', '-cpu', '24Kc', '-m', '64', '-nodefaults', '-no-reboot'],
      ...['-display', 'none', '-serial', 'stdio', '-kernel', kernel, '-initrd', initramfs],
      ...['-append', 'console=ttyS0 quiet panic=-1 cryptomgr.notests'],
      ...['-drive', `file=${disk},format=raw,if=none,id=disk`],
      ...['-device', `virtio-blk-pci,drive=disk,addr=${DISK_SLOT}.0,multifunction=on`],
      ...['-device', `virtio-rng-pci,addr=${DISK_SLOT}.1`],
      ...cards,
      ...(this.options.countsInstructions ? counting : []),
    ];
  }
}
