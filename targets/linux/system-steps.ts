/** Each change to the system as a step for `ip`, `nft` or /proc, and the step that undoes it. */
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type * as ChildProcess from 'node:child_process';
import * as v from 'valibot';
import { messageOf, type RouteChange, type RuleChange } from '../../core/index.ts';
import { causeOf, codeOf } from './files.ts';
import { toolPath } from './search-path.ts';

export const SETTINGS = '/proc/sys/net/';
const TOOL_TIMEOUT_MS = 5000;
const METRICS = { throw: '1', device: '2', unreachable: '4000000000' };
const PACKAGES = { ip: 'iproute2 (on OpenWrt, ip-tiny)', nft: 'nftables' };

/** These are read back from a file, so they can say nothing but "delete" and "restore". */
export const Undo = v.union([
  v.strictTuple([v.literal('nft'), v.pipe(v.string(), v.regex(/^weft_\w+$/))]),
  v.tupleWithRest(
    [v.literal('ip'), v.picklist(['-4', '-6']), v.picklist(['address', 'route', 'rule'])],
    v.string(),
  ),
  v.strictTuple([
    v.literal('setting'),
    v.pipe(v.string(), v.regex(/^ipv[46]\/(conf\/\w[\w.@-]*\/)?\w+$/)),
    v.pipe(v.string(), v.regex(/^\d$/)),
  ]),
]);
export type Undo = v.InferOutput<typeof Undo>;
/** A family, an object, and the words that both make and delete it. */
export type IpObject = Extract<Undo, { 0: 'ip' }>;

export function undo(step: Undo): void {
  if (step[0] === 'nft') runTool('nft', ['delete', 'table', 'inet', step[1]]);
  else if (step[0] === 'ip') runTool('ip', [step[1], step[2], 'del', ...step.slice(3)]);
  else writeSetting(step[1], step[2]);
}

export function addIpObject(
  [, family, object, ...words]: IpObject,
  details: readonly string[],
): void {
  try {
    runTool('ip', [family, object, object === 'rule' ? 'add' : 'replace', ...words, ...details]);
  } catch (error) {
    if (!messageOf(error).includes('File exists')) throw error;
  }
}

export function replaceTable(name: string, body: string): void {
  const table = `table inet ${name}`;
  // Some versions read standard input only from a pipe, and Node would give them a socket.
  runTool('nft', `${table}\ndelete ${table}\n${table} {\n${body}\n}`.split(/^/m));
}

export function addressObject(device: string, address: string): IpObject {
  const flags = address.includes(':') ? ['nodad'] : [];
  return ['ip', flagFor(address), 'address', address, 'dev', device, ...flags];
}

export function routeObject({ to, table, via }: RouteChange): IpObject {
  const route = typeof via === 'string' ? [via, to] : [to, 'dev', via.device];
  const metric = METRICS[typeof via === 'string' ? via : 'device'];
  return ['ip', flagFor(to), 'route', ...route, 'metric', metric, ...word('table', table)];
}

/** No part of a route's identity: undoing an earlier form of it would delete the present one. */
export function routeDetails({ via }: RouteChange): string[] {
  return typeof via === 'string' ? [] : [...word('src', via.source), ...word('mtu', via.mtu)];
}

export function ruleObject(rule: RuleChange): IpObject {
  const { unlessMarked: mark, table } = rule;
  // "not" would negate the destination too.
  const unmarked = rule.to ? ['fwmark', `0/${mark}`] : ['not', 'fwmark', `${mark}/${mark}`];
  return [
    'ip',
    `-${rule.family}`,
    'rule',
    ...word('priority', rule.priority),
    ...word('to', rule.to),
    ...(rule.isLocal ? ['iif', 'lo'] : []),
    ...(mark ? unmarked : []),
    ...(table === 'unreachable' ? [table] : word('lookup', table)),
    ...word('suppress_prefixlength', rule.longerThan),
  ];
}

export function readSetting(path: string): string {
  return readFileSync(SETTINGS + path, 'latin1').trim();
}

export function writeSetting(path: string, value: string): void {
  try {
    writeFileSync(SETTINGS + path, value);
  } catch (cause) {
    const name = `net.${path.replaceAll('/', '.')}`;
    throw new Error(`cannot set ${name} (${causeOf(cause)}); run "sysctl ${name}=${value}"`, {
      cause,
    });
  }
}

/** It blocks, so that rules are in place before the next packet is handled. */
export function runTool(tool: keyof typeof PACKAGES, args: readonly string[]): string {
  const { error, status, stdout, stderr } = childProcess().spawnSync(tool, args, toolOptions());
  if (codeOf(error) === 'ENOENT') throw new Error(`found no "${tool}"; install ${PACKAGES[tool]}`);
  if (status === 0) return stdout;
  throw new Error(`"${tool}" failed: ${error?.message ?? explain(stderr)}`);
}

/** `nft` quotes the rule at fault on its second line. */
function explain(stderr: string): string {
  const lines = stderr.trim().split('\n').slice(0, 2);
  const said = lines.join(' at: ').replace(/^.*?Error: /, '');
  if (said.startsWith('ip: ')) return `${said}; BusyBox's will not do, so install ${PACKAGES.ip}`;
  return /No such file|not supported/.test(said) ? `${said}; the kernel may lack a module` : said;
}

/** Undefined if `nft` could not tell. */
export function listTables(): Promise<string | undefined> {
  return new Promise<string | undefined>((resolve) => {
    childProcess().execFile('nft', ['list', 'tables', 'inet'], toolOptions(), (error, stdout) =>
      resolve(error ? undefined : stdout),
    );
  }).catch(() => undefined);
}

/** Loaded late, since a node with no TUN never needs it. */
function childProcess(): typeof ChildProcess {
  return createRequire(process.execPath)('node:child_process') as typeof ChildProcess;
}

function toolOptions(): { encoding: 'utf8'; timeout: number; env: NodeJS.ProcessEnv } {
  return { encoding: 'utf8', timeout: TOOL_TIMEOUT_MS, env: { PATH: toolPath() } };
}

function word(name: string, value: string | number | undefined): string[] {
  return value === undefined ? [] : [name, String(value)];
}

function flagFor(address: string): '-4' | '-6' {
  return address.includes(':') ? '-6' : '-4';
}
