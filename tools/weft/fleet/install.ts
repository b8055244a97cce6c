/** Finds out what a machine is, and gets Weft running there. */
import { mkdtempSync, readFileSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { engine } from '#engine';
import { UsageError, VERSION } from '../../../core/index.ts';
import { quoted } from '../cli/output.ts';
import {
  FACTS_SCRIPT,
  choosePackages,
  parseFacts,
  runtimeFor,
  targetOf,
  type Facts,
} from './package-choice.ts';
import { outputOf, runProgram } from './run-program.ts';
import type { Ssh } from './ssh.ts';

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

interface Installer {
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
  progress: (text: string) => void,
): Promise<string> {
  const facts = parseFacts(outputOf(await ssh.runAsRoot(FACTS_SCRIPT)));
  if (facts.get('weft') === VERSION && !facts.has('unfinished')) {
    return `found Weft ${VERSION} there`;
  }

  const folder = packages ?? mkdtempSync(join(tmpdir(), 'weft-packages-'));
  try {
    if (packages === null) await build(facts, folder, progress);
    const all = readdirSync(folder)
      .filter((name) => /^weft[\w.+-]+$/.test(name))
      .map((name) => ({ name, bytes: statSync(join(folder, name)).size }));
    const { suffix, files } = choosePackages(facts, all);
    const { update = ':', script } = installerFor(suffix);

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

function installerFor(suffix: string): Installer {
  if (suffix === '.apk') return { update: 'apk update', script: 'apk add --allow-untrusted $file' };
  if (suffix === '.deb') return { script: INSTALL_DEB };
  if (suffix === '.tar.gz') return { script: 'tar -xzf $file -C /usr/local --strip-components=1' };
  return { update: 'opkg update', script: 'opkg install $file' };
}

async function build(facts: Facts, out: string, progress: (text: string) => void): Promise<void> {
  const [runtime, arch] = [runtimeFor(facts), facts.get('arch')];
  const flags = [`--target=${targetOf(facts).name}`, `--runtime=${runtime}`];
  if (arch) flags.push(`--arch=${arch}`);
  if (!engine.hasSources()) {
    throw new UsageError(
      `this Weft cannot build packages; give --packages from \`weft firmware build ${flags.join(' ')}\``,
    );
  }
  if (runtime === 'quickjs') {
    progress('building on QuickJS; the first time for a CPU takes minutes');
  }
  const command = [...engine.command(), 'firmware', 'build', ...flags, `--out=${out}`];
  outputOf(await runProgram(command, ''));
}
