/** Finds out what a machine is, and gets Weft running there. */
import { existsSync, mkdtempSync, readFileSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { engine } from '#engine';
import { UsageError, VERSION } from '../../../core/index.ts';
import { quoted } from '../cli/output.ts';
import { outputOf, runProgram } from './run-program.ts';
import type { Ssh } from './ssh.ts';

const FACTS_SCRIPT = `
echo "cpu=$(uname -m)"
[ ! -f /etc/openwrt_release ] || (. /etc/openwrt_release; echo "arch=$DISTRIB_ARCH")
for tool in opkg apk dpkg node; do ! command -v $tool >/dev/null || echo "$tool=1"; done
! dpkg -s nodejs >/dev/null 2>&1 || echo nodejs=1
! dpkg -s weft 2>/dev/null | grep -Eq '^Status:.* (unpacked|half-)' || echo unfinished=1
echo "weft=$(weft --version 2>/dev/null)"`;

const START_SCRIPT = `
weft init >/dev/null
if weft status >/dev/null 2>&1; then weft reload
elif [ -f /etc/openwrt_release ]; then /etc/init.d/weft start
elif [ -d /run/systemd/system ]; then
  getent passwd weft >/dev/null || useradd --system weft
  systemctl daemon-reload; systemctl enable --now weft
else
  setsid weft run </dev/null >>/var/log/weft.log 2>&1 &
  echo unmanaged
fi`;

/** Unlike dpkg, apt fetches what the package needs, and changes nothing if it cannot. */
const APT_INSTALL =
  'DEBIAN_FRONTEND=noninteractive apt-get -q -y --no-remove --allow-downgrades --fix-broken ' +
  '-o Dpkg::Options::=--force-confold install $file >&2';
const INSTALL_DEB = `${APT_INSTALL} || { apt-get -qq update || true; ${APT_INSTALL}; }`;

const OPENWRT_CPUS: Partial<Record<string, string>> = {
  x86_64: 'x86_64',
  aarch64: 'aarch64',
  armv7l: 'armv7',
};

type Facts = ReadonlyMap<string, string>;

interface Installer {
  readonly suffix: string;
  /** Fetches the lists in which the package manager finds Weft's dependencies. */
  readonly update?: string;
  /** Installs $file, in the folder that holds the uploaded files. */
  readonly script: string;
}

/** Returns a description of what it did. */
export async function install(
  ssh: Ssh,
  packages: string | null,
  beforeChanging: () => void,
): Promise<string> {
  const lines = outputOf(await ssh.runAsRoot(FACTS_SCRIPT)).split('\n');
  const facts: Facts = new Map(lines.map((line) => line.split('=', 2) as [string, string]));
  if (facts.get('weft') === VERSION && !facts.has('unfinished')) {
    return `found Weft ${VERSION} there`;
  }

  const target = targetOf(facts);
  const folder = packages ?? mkdtempSync(join(tmpdir(), 'weft-packages-'));
  try {
    if (packages === null) await build(target, facts.get('arch'), folder);
    const all = readdirSync(folder).filter((name) => /^weft[\w.+-]+$/.test(name));
    const { suffix, update = ':', script } = installerFor(facts, all);
    // The runtime sorts first, and must be installed first.
    const files = all
      .filter((name) => name.endsWith(suffix))
      .sort((a, b) => Number(b.includes('runtime')) - Number(a.includes('runtime')));
    if (files.length === 0) {
      throw new UsageError(`${folder} has no *${suffix}; build for ${target}`);
    }
    if (packages === null && !facts.has('node')) {
      throw new UsageError(
        `it has no Node; give --packages from \`weft firmware build --target ${target} --node FILE\``,
      );
    }

    const remote = quoted(outputOf(await ssh.runAsRoot('mktemp -d')).trim());
    for (const name of files) {
      outputOf(await ssh.runAsRoot(`cat >${remote}/${name}`, readFileSync(join(folder, name))));
    }
    const each = `for file in ${files.map((name) => `./${name}`).join(' ')}; do ${script}; done`;
    const steps = [
      `trap "rm -rf ${remote}" EXIT`,
      `cd ${remote}`,
      // A machine that is offline may have all that it needs.
      `${update} >/dev/null || echo 'the lists of packages could not be updated' >&2`,
      each,
    ];
    beforeChanging();
    outputOf(await ssh.runAsRoot(steps.join('\n')));
    return `installed ${files.join(' and ')}`;
  } finally {
    if (packages === null) rmSync(folder, { recursive: true, force: true });
  }
}

export async function startDaemon(ssh: Ssh): Promise<string> {
  const isUnmanaged = outputOf(await ssh.runAsRoot(START_SCRIPT)).includes('unmanaged');
  return isUnmanaged
    ? 'started the daemon; with no service manager there, a reboot ends it'
    : 'the daemon runs';
}

function targetOf(facts: Facts): string {
  const cpu = facts.get('cpu') ?? '';
  if (facts.has('arch') && OPENWRT_CPUS[cpu]) return `openwrt-${OPENWRT_CPUS[cpu]}`;
  if (cpu === 'x86_64') return 'linux-x86_64';
  throw new Error(`there is no package for ${facts.has('arch') ? 'OpenWrt' : 'Linux'} on "${cpu}"`);
}

function installerFor(facts: Facts, files: readonly string[]): Installer {
  if (facts.has('arch')) {
    return facts.has('opkg')
      ? { suffix: `_${facts.get('arch')}.ipk`, update: 'opkg update', script: 'opkg install $file' }
      : { suffix: '.apk', update: 'apk update', script: 'apk add --allow-untrusted $file' };
  }
  const hasRuntime =
    facts.has('nodejs') || files.some((name) => /^weft-runtime.*\.deb$/.test(name));
  return facts.has('dpkg') && hasRuntime
    ? { suffix: '.deb', script: INSTALL_DEB }
    : { suffix: '.tar.gz', script: 'tar -xzf $file -C /usr/local --strip-components=1' };
}

async function build(target: string, arch: string | undefined, out: string): Promise<void> {
  if (!engine.hasSources()) {
    throw new UsageError(
      `this Weft cannot build packages; give --packages from \`weft firmware build --target ${target}\``,
    );
  }
  const flags = [`--target=${target}`, `--out=${out}`, ...(arch ? [`--arch=${arch}`] : [])];
  outputOf(await runProgram([...engine.command(), 'firmware', 'build', ...flags], ''));
}
