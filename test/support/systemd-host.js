/** A machine whose PID 1 is systemd, made of namespaces. */
import { mkdtempSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { ROOT, eventually } from './lab.js';

const NAMESPACES = ['--pid', '--mount', '--uts', '--ipc', '--cgroup'];
const SYSTEM_PATH = 'PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin';

/** Boots it in the network namespace `place`, for as long as `work` takes. */
export async function withSystemd(lab, place, work) {
  const folder = mkdtempSync(join(lab.folder, 'systemd-'));
  const cgroup = `weft-test-${basename(folder)}`;
  const boot = place.start(
    ...['unshare', ...NAMESPACES, '--kill-child', 'sh', join(ROOT, 'test/support/systemd-boot.sh')],
    ...[folder, cgroup, process.execPath],
  );
  try {
    const pid = await untilSystemd(boot);
    const enter = ['nsenter', `--target=${pid}`, '--net', ...NAMESPACES, 'env', '-i', SYSTEM_PATH];
    const host = {
      /** Its root folder, as seen from outside. */
      root: `/proc/${pid}/root`,
      run: (...command) => lab.loopback.run(...enter, ...command),
      output: (...command) => lab.loopback.output(...enter, ...command),
    };
    await eventually('the journal', () => host.output('systemctl', 'is-active', 'test.target'));
    await work(host);
  } finally {
    await boot.stop('SIGKILL');
    await removeCgroup(lab, folder, cgroup);
  }
}

async function untilSystemd(boot) {
  const { pid } = boot.child;
  const systemd = () => {
    const child = Number(readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8'));
    return readFileSync(`/proc/${child}/comm`, 'utf8') === 'systemd\n' && child;
  };
  return eventually('systemd', systemd, 30_000).catch((error) => {
    throw new Error(`${error.message}\n${boot.stderr}`);
  });
}

/** This fails until the last process in it has ended. */
function removeCgroup(lab, mountPoint, cgroup) {
  const script = `mount -t cgroup2 systemd "$0"; cd "$0"; [ ! -d "$1" ] || find "$1" -type d -delete`;
  const command = ['unshare', '--mount', '--cgroup', 'sh', '-ec', script, mountPoint, cgroup];
  return eventually('its cgroup to go', () => lab.loopback.output(...command).then(() => true));
}
