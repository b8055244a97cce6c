/** Writes Weft's nftables tables with `nft`, and learns by netlink when another program touches one. */
import { readUint32 } from '../../../core/index.ts';
import { codeOf } from '../files/files.ts';
import { decodeAttributes, readCString } from '../netlink/message.ts';
import type { Netlink, Subscription } from '../netlink/socket.ts';
import { toolPath } from '../files/search-path.ts';
import { HostFailure } from './failure.ts';

const NFT_TIMEOUT_MS = 5000;
const NFNLGRP_NFTABLES = 7;
const GET_GENERATION = (10 << 8) | 16;
const NFPROTO_INET = 1;
const NFGENMSG_BYTES = 4;
/** A table, a chain, a rule and a set all name their table in this attribute. */
const NFTA_TABLE = 1;
const NFTA_GEN_ID = 1;

/** A pattern in the rule that the kernel refused, and the OpenWrt package that it needs. */
const MODULES: readonly (readonly [RegExp, string])[] = [
  [/ct count/, 'kmod-nft-connlimit'],
  [/\bfib\b/, 'kmod-nft-fib'],
  [/\bnat\b|snat|masquerade/, 'kmod-nft-nat'],
];

/** Runs a program to its end, as Node's `spawnSync` does. The engine supplies it. */
export type RunSync = (
  program: string,
  args: readonly string[],
  options: { timeout: number; env: Record<string, string> },
) => { error?: Error; status: number | null; stderr: string };

export class Nftables {
  /** Set if other programs' changes cannot be watched, with the reason. */
  watchError?: unknown;
  /** The body of each table that nobody has touched since it was written. */
  private intact = new Map<string, string>();
  private subscription?: Subscription;

  constructor(
    private readonly netlink: Netlink,
    private readonly runSync: RunSync,
    private readonly onExternalChange: () => void,
  ) {}

  /** Returns whether it had to write the table. */
  ensure(name: string, body: string): boolean {
    this.subscribe();
    this.readNotifications();
    if (this.intact.get(name) === body) return false;

    this.intact.delete(name);
    const generation = this.generation();
    const table = `table inet ${name}`;
    // Some versions read standard input only from a pipe, and Node would give them a socket.
    runNft(this.runSync, `${table}\ndelete ${table}\n${table} {\n${body}\n}`.split(/^/m));
    const others = new Map(this.intact);
    this.readNotifications();
    // Each transaction raises the generation by one. If ours was the only one, it is all that
    // the notifications were about, even those that were dropped.
    if (generation === undefined || this.generation() === (generation + 1) >>> 0) {
      this.intact = others.set(name, body);
    } else {
      this.onExternalChange();
    }
    return true;
  }

  delete(name: string): void {
    this.intact.delete(name);
    runNft(this.runSync, ['delete', 'table', 'inet', name]);
  }

  close(): void {
    this.subscription?.close();
    this.subscription = undefined;
    this.intact.clear();
  }

  /** A table that cannot be watched is still better than none. */
  private subscribe(): void {
    try {
      this.subscription ??= this.netlink.subscribe([NFNLGRP_NFTABLES], () =>
        this.readNotifications(),
      );
      this.watchError = undefined;
    } catch (error) {
      this.watchError = error;
    }
  }

  private readNotifications(): void {
    const countBefore = this.intact.size;
    const isComplete = this.subscription?.read(({ body }) => {
      const table = decodeAttributes(body.subarray(NFGENMSG_BYTES))[NFTA_TABLE];
      if (body[0] === NFPROTO_INET && table) this.intact.delete(readCString(table));
    });
    if (isComplete === false) this.intact.clear();
    if (this.intact.size < countBefore) this.onExternalChange();
  }

  /** Undefined where the kernel has no nftables, which `nft` then explains. */
  private generation(): number | undefined {
    try {
      const body = new Uint8Array(NFGENMSG_BYTES);
      const [reply] = this.netlink.request({ type: GET_GENERATION, flags: 0, body });
      return readUint32(decodeAttributes(reply.subarray(NFGENMSG_BYTES))[NFTA_GEN_ID]!, 0);
    } catch {
      return undefined;
    }
  }
}

/** It blocks, so that rules are in place before the next packet is handled. */
function runNft(runSync: RunSync, args: readonly string[]): void {
  const options = { timeout: NFT_TIMEOUT_MS, env: { PATH: toolPath() } };
  const { error, status, stderr } = runSync('nft', args, options);
  if (codeOf(error) === 'ENOENT') throw new HostFailure('found no "nft"', 'install nftables');
  if (status === 0) return;
  // `nft` quotes the rule at fault on its second line.
  const output = error?.message ?? stderr.trim().split('\n').slice(0, 2).join(' at: ');
  throw new HostFailure(`"nft" failed: ${output.replace(/^.*?Error: /, '')}`, remedyFor(output));
}

function remedyFor(output: string): string {
  if (/not permitted/.test(output)) return 'run as root or with CAP_NET_ADMIN';
  if (!/No such file|not supported/.test(output)) return 'check that `nft list ruleset` works';
  const module = MODULES.find(([rule]) => rule.test(output))?.[1] ?? 'kmod-nft-core';
  return `the kernel lacks a module: on OpenWrt, install ${module}`;
}
