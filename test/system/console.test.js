/** `weft shell`, `weft top` and completion, on a terminal of 80 by 24. */
import { cpSync, existsSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'uvu';
import * as assert from 'uvu/assert';
import {
  IS_QUICKJS,
  WEFT,
  eventually,
  inLab,
  json,
  onLoopback,
  onNode,
  startAll,
  untilReaches,
} from '../support/lab.js';

async function pair(lab) {
  const [router, peer] = await onLoopback(lab, 2);
  router.dial(peer);
  await startAll([router, peer]);
  await untilReaches(router, peer);
  return [router, peer];
}

async function terminal(lab, command) {
  const tmux = ['tmux', '-f', '/dev/null', '-S', join(lab.folder, 'tmux')];
  lab.loopback.start(...tmux, '-D');
  await eventually('tmux', () => existsSync(tmux.at(-1)));
  const call = (...args) => lab.loopback.output(...tmux, ...args);
  await call(
    'new-session',
    '-d',
    '-x',
    '80',
    '-y',
    '24',
    `${command}; echo "left with $?"; sleep 60`,
  );
  const screen = () => call('capture-pane', '-p');
  const shows = (pattern) =>
    eventually(`${pattern}`, async () => pattern.test(await screen())).catch(async (error) =>
      assert.unreachable(`${error.message}\n${await screen()}`),
    );
  /** Presses each key, or types each text, and waits for the screen to follow. */
  return async (keys, pattern) => {
    for (const key of keys) await call('send-keys', key);
    await shows(pattern);
  };
}

test(
  'the shell completes, remembers, helps, and outlives errors and Ctrl-C',
  inLab(async (lab) => {
    const [router, peer] = await pair(lab);
    // A serial line reports a size of nothing.
    const shell = `stty rows 0 cols 0; ${WEFT.join(' ')} --config ${router.config} shell`;
    const type = await terminal(lab, shell);
    await type([], /weft>\n/);
    await type(['help', 'Enter'], /^Weft\.[^]*config check\|dump[^]*leaves\.\nweft>\n/);
    await type(['pin', 'Tab'], /> ping\n/);
    await type(['Tab'], new RegExp(`> ping ${peer.address}\n`));
    await type(['Enter'], /3 received.*\nweft>\n/);
    await type(['config get tun.mt', 'Tab'], /tun\.mtu\n/);
    await type(['Enter'], /\n1380\nweft>\n/);
    await type(['stauts', 'Enter'], /Did you mean "status"/);
    await type(['Up', 'Up'], /> config get tun.mtu\s*$/);
    await type(['C-c', 'log --follow', 'Enter'], /> log --follow\n.*this node is/);
    await type(['C-c'], /\nweft>\s*$/);
    await type(
      ['top', 'Enter'],
      new RegExp(`^${router.address}[^]*\n${peer.address}.*\n1 of 1 up`),
    );
    await type(['q'], /\nweft>\s*$/);
    await type(['help ping', 'Enter'], /--count[^]*weft>\s*$/);
    await type(['C-d'], /left with 0/);
  }),
);

test(
  'as a forced command it runs one line, and reaches no program and no other file',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const forced = (line) =>
      lab.loopback.run(
        'env',
        `SSH_ORIGINAL_COMMAND=${line}`,
        ...WEFT,
        '--config',
        router.config,
        'shell',
      );
    const marker = join(lab.folder, 'marker');
    assert.is(JSON.parse((await forced('weft id --json')).stdout).address, router.address);
    assert.is((await forced(`config set lab.user "$(touch ${marker.slice(0, 50)})"`)).status, 0);
    assert.match(await json(router, 'config', 'get', 'lab.user'), '$(touch');
    assert.is((await forced('status')).status, 1);
    for (const line of [
      `id; touch ${marker}`,
      `backup ${marker}`,
      `map --out ${marker}`,
      `init --config ${marker}`,
      `init --config=${marker}`,
      `firmware keygen ${marker}`,
      'run',
      'shell',
      "id 'open",
    ]) {
      assert.is((await forced(line)).status, 2, line);
    }
    assert.match(
      (await forced('config add hook event=peer_up command=id')).stderr,
      'cannot be changed from',
    );
    assert.not.ok(existsSync(marker));
  }),
);

test(
  'piped lines are a script that stops at its first failure',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    const shell = router.spawn('shell');
    shell.child.stdin.end('# a note\r\n\nconfig get tun.mtu\r\nconfig get tun.none\nid\n');
    const { status, stdout } = await shell.done;
    assert.equal({ status, stdout }, { status: 2, stdout: '1380\n' });
  }),
);

test(
  'top gives rates that follow the traffic',
  inLab(async (lab) => {
    const [router, peer] = await pair(lab);
    const pinging = router.spawn('ping', peer.address, '--count', '3000', '--interval', '0.01');
    await eventually('pings', () => pinging.stdout.includes('ping 2'));
    const [busy] = (await json(router, 'top', '--count', '2', '--interval', '0.5')).peers;
    assert.is(busy.address, peer.address);
    assert.ok(busy.inRate > 0 && busy.outRate > 0);
    await Promise.all([pinging.stop(), peer.daemon.stop()]);
    assert.is((await json(router, 'top', '--count', '2', '--interval', '0.2')).peers[0].inRate, 0);
  }),
);

test(
  "bash completes commands, flags, choices and peers' addresses",
  inLab(async (lab) => {
    const [router, peer] = await pair(lab);
    symlinkSync(WEFT.at(-1), join(lab.folder, 'weft'));
    const script =
      'eval "$(weft completion)"; COMP_LINE=$1; COMP_POINT=${#1}; _weft; echo "${COMPREPLY[*]}"';
    const offers = async (line) => {
      const path = `PATH=${lab.folder}:${process.env.PATH}`;
      return (await lab.loopback.output('env', path, 'bash', '-c', script, 'bash', line)).trim();
    };
    assert.is(await offers('weft sta'), 'stats status');
    assert.is(await offers('weft --json config a'), 'add apply');
    assert.is(await offers('weft config apply --c'), '--confirm');
    if (!IS_QUICKJS) assert.is(await offers('weft firmware build --target l'), 'linux-x86_64');
    assert.is(await offers('weft plugin enable s'), 'sampling');
    assert.is(await offers('weft --config '), '');
    const begun = peer.address.slice(0, 5);
    assert.is(await offers(`weft --config ${router.config} trace ${begun}`), peer.address.slice(5));
  }),
);

onNode(test)(
  'status, peers and stats need only the small file, and print as the whole program does',
  inLab(async (lab) => {
    const [router] = await onLoopback(lab, 1);
    await router.start();
    const alone = [WEFT[0], join(lab.folder, 'weft.cjs'), '--config', router.config];
    cpSync(WEFT[1], alone[1]);
    const fields = (text) => text.replace(/\d+/g, '');
    for (const args of [['status'], ['peers', '--json'], ['--json', 'stats']]) {
      const whole = await lab.loopback.output(
        ...WEFT,
        '--no-json',
        '--config',
        router.config,
        ...args,
      );
      assert.is(fields(await lab.loopback.output(...alone, ...args)), fields(whole));
    }
  }),
);

test.run();
