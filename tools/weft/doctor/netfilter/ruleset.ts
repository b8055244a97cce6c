/** Gathers this machine's rules: those of nftables, of iptables-nft and of iptables-legacy. */
import { readFileSync } from 'node:fs';
import { FAMILIES, type Family } from '../../../../core/index.ts';
import { codeOf } from '../../../../targets/linux/files/files.ts';
import { toolPath } from '../../../../targets/linux/files/search-path.ts';
import { parseIptables } from './iptables.ts';
import type { Table } from './model.ts';
import { parseNftables } from './nftables.ts';

const MAX_OUTPUT_BYTES = 64 << 20;
const WITHIN_MS = 20_000;
const PREFIX = { 4: 'ip', 6: 'ip6' };

export interface Ruleset {
  readonly tables: Table[];
  /** The programs that are needed to read the rest, and failed or are missing. */
  readonly unread: string[];
}

export async function readRuleset(): Promise<Ruleset> {
  const json = await outputOf('nft', '--json', 'list', 'ruleset');
  const unread = json === undefined ? ['nft'] : [];
  // Weft's own tables are left out, since they only enforce its config.
  let tables = (json === undefined ? [] : parseNftables(json)).filter(
    ({ name }) => !name.startsWith('inet weft_'),
  );

  for (const family of FAMILIES) {
    // `nft` shows iptables' matches by name only, so iptables itself is asked for its tables.
    const mayHaveOwn = json === undefined || tables.some((table) => isOfIptables(table, family));
    for (const saved of (mayHaveOwn && (await readIptables(family, 'nft'))) || []) {
      const name = `${PREFIX[family]} ${saved.name}`;
      const sameName = tables.find((table) => table.name === name);
      if (sameName && !isOfIptables(sameName, family)) continue;
      tables = [...tables.filter((table) => table !== sameName), saved];
    }
    if (!mayHaveLegacyTables(family)) continue;
    const legacy = await readIptables(family, 'legacy');
    if (legacy) tables.push(...legacy);
    else unread.push(`${PREFIX[family]}tables-legacy-save`);
  }
  return { tables, unread };
}

/** People write tables of the same names for `nft`, but call their chains otherwise. */
function isOfIptables({ name, chains }: Table, family: Family): boolean {
  const isBuiltIn = [...chains.values()].every(
    (one) => !one.hook || one.name === one.hook.toUpperCase(),
  );
  return isBuiltIn && new RegExp(`^${PREFIX[family]} (filter|mangle|raw|security)$`).test(name);
}

async function readIptables(
  family: Family,
  backEnd: 'nft' | 'legacy',
): Promise<Table[] | undefined> {
  const plain = `${PREFIX[family]}tables`;
  for (const program of [plain, `${plain}-${backEnd}`]) {
    const version = await outputOf(program, '--version');
    if (version?.includes('nf_tables') !== (backEnd === 'nft')) continue;
    const text = await outputOf(`${program}-save`);
    if (text !== undefined) return parseIptables(text, program, family);
  }
  return undefined;
}

/** Running the legacy program where it has no tables would load its modules. */
function mayHaveLegacyTables(family: Family): boolean {
  try {
    return readFileSync(`/proc/net/${PREFIX[family]}_tables_names`, 'latin1') !== '';
  } catch (error) {
    return codeOf(error) !== 'ENOENT';
  }
}

async function outputOf(program: string, ...args: string[]): Promise<string | undefined> {
  const { spawnSync } = await import('node:child_process');
  const { status, stdout } = spawnSync(program, args, {
    env: { PATH: toolPath() },
    encoding: 'utf8',
    maxBuffer: MAX_OUTPUT_BYTES,
    timeout: WITHIN_MS,
  });
  return status === 0 ? stdout : undefined;
}
