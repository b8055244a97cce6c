/** Gives a simulated node a CPU that takes time: while it computes, its packets and timers wait. */
import { Packet } from '../../core/index.ts';

/** A MIPS 24Kc that executes 250 million instructions a second, running QuickJS. */
const COST_MS = { curve: 18, packet: 0.5, timer: 0.2 };

/** Takes effect when the node next boots. */
export function giveSlowCpu({ world, ip }) {
  const addHost = world.addHost.bind(world);
  world.addHost = (hostIp, disk) => {
    const host = addHost(hostIp, disk);
    if (hostIp === ip) slowDown(host, new Cpu(world.clock));
    return host;
  };
}

/** Each turn of its event loop reads what has arrived, and then runs the timers that are due. */
class Cpu {
  arrivals = [];
  timers = [];
  #turn = [];
  #busyUntil = 0;
  #isWaking = false;

  constructor(clock) {
    this.clock = clock;
  }

  /** How far the running code is ahead of the world. */
  get aheadMs() {
    return Math.max(0, this.#busyUntil - this.clock.now());
  }

  spend(ms) {
    this.#busyUntil = this.clock.now() + this.aheadMs + ms;
  }

  wake() {
    if (this.#isWaking) return;
    this.#isWaking = true;
    // The world's clock has no fractions. Each task gets a tick of its own, for its promises.
    this.clock.setTimer(Math.floor(this.aheadMs), () => {
      this.#isWaking = false;
      if (this.aheadMs >= 1) return this.wake();
      if (this.#turn.length === 0) {
        this.#turn = [...this.arrivals.splice(0), ...this.timers.splice(0)];
      }
      const task = this.#turn.shift();
      task?.();
      if (task) this.wake();
    });
  }
}

function slowDown(host, cpu) {
  const [now, setTimer, receive] = [host.now, host.setTimer, host.receive].map((method) =>
    method.bind(host),
  );
  host.now = () => now() + cpu.aheadMs;
  host.crypto = slowCrypto(host.crypto, cpu);

  host.setTimer = (delayMs, callback) => {
    let isCancelled = false;
    const run = () => {
      if (isCancelled) return;
      cpu.spend(COST_MS.timer);
      callback();
    };
    setTimer(cpu.aheadMs + delayMs, () => {
      cpu.timers.push(run);
      cpu.wake();
    });
    return () => (isCancelled = true);
  };

  host.receive = (datagram) => {
    const packets = datagram.packets.map((packet) => Packet.of(packet.view()));
    cpu.arrivals.push(() => {
      cpu.spend(COST_MS.packet * packets.length);
      receive({ ...datagram, packets });
    });
    cpu.wake();
  };
}

function slowCrypto(crypto, cpu) {
  const costly =
    (work) =>
    (...args) => {
      cpu.spend(COST_MS.curve);
      return work(...args);
    };
  return {
    ...crypto,
    verify: costly(crypto.verify),
    privateKey: costly((secret) => {
      const { publicKey, agree, sign } = crypto.privateKey(secret);
      return { publicKey, agree: costly(agree), sign: costly(sign) };
    }),
  };
}
