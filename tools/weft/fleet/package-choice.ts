/** Decides which packages suit a machine. */
import { UsageError } from '../../../core/index.ts';
import {
  LINUX_X86_64,
  QUICKJS_MARK,
  SUPPORTED_CPUS,
  openwrtTargetOf,
  runsNode,
  type BuildTarget,
  type RuntimeName,
} from '../../../targets/builds.ts';

/** What the kernel leaves of 256 MB, with some to spare. */
const NODE_MEMORY_KIB = 200 << 10;
/** weft-runtime unpacks to about this many times its package's size. */
const RUNTIME_GROWTH = 3;
const QUICKJS_FILE = new RegExp(`^weft[_-][\\d.]+${QUICKJS_MARK}-`);

/** Prints a NAME=VALUE line for each fact. */
export const FACTS_SCRIPT = `
echo "cpu=$(uname -m)"
[ ! -f /etc/openwrt_release ] || (. /etc/openwrt_release; echo "arch=$DISTRIB_ARCH")
for tool in opkg apk dpkg; do ! command -v $tool >/dev/null || echo "$tool=1"; done
echo "node=$(/usr/lib/weft-runtime/node --version 2>/dev/null || node --version 2>/dev/null)"
awk '/^MemTotal:/ { print "memoryKib=" $2 }' /proc/meminfo
df -Pk /usr | awk 'NR == 2 { print "freeKib=" $4 }'
! dpkg -s nodejs >/dev/null 2>&1 || echo nodejs=1
! dpkg -s weft 2>/dev/null | grep -Eq '^Status:.* (unpacked|half-)' || echo unfinished=1
! head -c 4 "$(command -v weft)" 2>/dev/null | grep -q ELF || echo static=1
echo "weft=$(weft --version 2>/dev/null)"`;

export type Facts = ReadonlyMap<string, string>;

export interface PackageFile {
  readonly name: string;
  readonly bytes: number;
}

export function parseFacts(text: string): Facts {
  return new Map(text.split('\n').map((line) => line.split('=', 2) as [string, string]));
}

export function targetOf(facts: Facts): BuildTarget {
  const [arch, cpu = ''] = [facts.get('arch'), facts.get('cpu')];
  if (arch === undefined) {
    if (cpu === 'x86_64') return LINUX_X86_64;
    throw new Error(`there is no package for Linux on "${cpu}"`);
  }
  const target = openwrtTargetOf(arch);
  if (target) return target;
  throw new Error(`there is no package for OpenWrt on "${arch}". ${SUPPORTED_CPUS}`);
}

/** Node where the machine has or can hold one, unless it runs the static program already. */
export function runtimeFor(facts: Facts, offered: readonly PackageFile[] = []): RuntimeName {
  const hasMemory = Number(facts.get('memoryKib')) >= NODE_MEMORY_KIB;
  return canHaveNode(facts, offered) && hasMemory && !facts.has('static') ? 'node' : 'quickjs';
}

/** `all` is what a folder holds. Gives the files to install, in order, and how their names end. */
export function choosePackages(
  facts: Facts,
  all: readonly PackageFile[],
): { suffix: string; files: string[] } {
  const build = `weft firmware build --target ${targetOf(facts).name}`;
  const offerFor = (runtime: RuntimeName): { suffix: string; offered: PackageFile[] } => {
    const own = all.filter(({ name }) => QUICKJS_FILE.test(name) === (runtime === 'quickjs'));
    const suffix = suffixFor(facts, runtime, own);
    return { suffix, offered: own.filter(({ name }) => name.endsWith(suffix)) };
  };
  const [node, quickJs] = [offerFor('node'), offerFor('quickjs')];
  const prefersQuickJs = node.offered.length === 0 || runtimeFor(facts, node.offered) === 'quickjs';
  const isQuickJs = prefersQuickJs && quickJs.offered.length > 0;
  const { suffix, offered } = isQuickJs ? quickJs : node;
  if (offered.length === 0) {
    throw new UsageError(`the folder of packages has no *${suffix}; fill it with \`${build}\``);
  }
  if (!isQuickJs && facts.has('arch') && !canHaveNode(facts, offered)) {
    const lack = offered.some(isRuntime) ? 'room for weft-runtime' : 'Node 18.20 or later';
    throw new UsageError(`it has no ${lack}; give --packages from \`${build} --runtime quickjs\``);
  }
  // The runtime must be installed first.
  const ordered = offered.sort((a, b) => Number(isRuntime(b)) - Number(isRuntime(a)));
  return { suffix, files: ordered.map(({ name }) => name) };
}

function suffixFor(facts: Facts, runtime: RuntimeName, files: readonly PackageFile[]): string {
  if (facts.has('arch')) return facts.has('opkg') ? `_${facts.get('arch')}.ipk` : '.apk';
  const isDependencyMet =
    runtime === 'quickjs' ||
    facts.has('nodejs') ||
    files.some((one) => isRuntime(one) && one.name.endsWith('.deb'));
  return facts.has('dpkg') && isDependencyMet ? '.deb' : '.tar.gz';
}

function canHaveNode(facts: Facts, offered: readonly PackageFile[]): boolean {
  const [major, minor] = (facts.get('node') ?? '').slice(1).split('.').map(Number);
  const hasNode = major > 18 || (major === 18 && minor >= 20);
  const freeBytes = Number(facts.get('freeKib')) * 1024;
  const hasRoom = offered.some((one) => isRuntime(one) && one.bytes * RUNTIME_GROWTH <= freeBytes);
  return runsNode(targetOf(facts).cpu) && (hasNode || hasRoom);
}

function isRuntime({ name }: PackageFile): boolean {
  return name.startsWith('weft-runtime');
}
