import {
  ConfigError,
  Scope,
  WeftNode,
  checkConfig,
  identityOf,
  parseUci,
  type Command,
  type MemoryPool,
  type NodeId,
  type NodeOptions,
  type Options,
  type Services,
} from '../../core/index.ts';
import type { Host } from '../../targets/sim/host.ts';
import type { World } from '../../targets/sim/world.ts';
import { PLUGINS } from '../weft/bundle/plugins.ts';
import { section, type Settings } from './section.ts';

export { section };

/** A whole node, with its UCI config, on a simulated machine. It can be stopped and booted again. */
export class SimNode {
  readonly id: NodeId;
  /** The sections of its config file, as text. */
  sections: string[] = [];
  /** The files of its state folder, which survive a crash. */
  readonly disk = new Map<string, Uint8Array>();
  options: Pick<NodeOptions, 'plugins' | 'protocol'> = { plugins: PLUGINS };
  /** Set it before booting, for a machine whose memory can run short. */
  memory?: MemoryPool;
  private booted?: { host: Host; node: WeftNode };

  constructor(
    readonly world: World,
    public ip: string,
    private readonly secret: Uint8Array,
  ) {
    this.id = identityOf(world.crypto, secret).id;
  }

  get address(): string {
    return this.id.address;
  }

  get isRunning(): boolean {
    return this.booted !== undefined;
  }

  get host(): Host {
    return this.running().host;
  }

  get node(): WeftNode {
    return this.running().node;
  }

  /** This node dials the other, which lists its key. */
  dial(other: SimNode): void {
    this.sections.push(
      section('peer', null, { public_key: other.id.publicKey, address: `udp://${other.ip}:7441` }),
    );
    other.sections.push(section('peer', null, { public_key: this.id.publicKey }));
  }

  /** Starts with nothing of an earlier run but what is on its disk. */
  async boot(): Promise<void> {
    const host = this.world.addHost(this.ip, this.disk);
    if (this.memory) host.memoryPools = () => (this.memory ? [this.memory] : []);
    this.booted = {
      host,
      node: new WeftNode({ ...this.options, platform: host, secret: this.secret }),
    };
    await this.reload();
  }

  reload(): Promise<string[]> {
    const manifests = this.options.plugins.map(({ manifest }) => manifest);
    const { config, problems } = checkConfig(
      parseUci(this.sections.join('\n')),
      manifests,
      this.world.crypto,
    );
    if (problems.length > 0) throw new ConfigError(this.ip, problems);
    return this.node.apply(config);
  }

  /** Stops at once, as when the power fails. */
  crash(): void {
    this.world.removeHost(this.host);
    this.node.halt();
    this.booted = undefined;
  }

  async call<Result>(command: Command<Options, Result>, args: Settings = {}): Promise<Result> {
    const scope = new Scope(this.host, this.node.runtime.scope.fail);
    const given = new Map(
      Object.entries(args).map(([name, value]) => [name, [value].flat().map(String)]),
    );
    const openPipe = (): Promise<never> => Promise.reject(new Error('no caller is simulated'));
    return (await this.node.kernel.run(command.name, given, {
      scope,
      emit: () => {},
      openPipe,
    })) as Result;
  }

  /** Calls a command, and lets time pass until it ends. */
  run<Result>(command: Command<Options, Result>, args: Settings = {}): Promise<Result> {
    return this.world.clock.wait(this.call(command, args));
  }

  /** A plugin's service, as another plugin would get it. */
  service<Name extends keyof Services>(name: Name): Services[Name] {
    return this.node.kernel.services.use(name, this.node.runtime.scope) as Services[Name];
  }

  counter(name: string): number {
    return this.node.runtime.counters.get(name).value;
  }

  private running(): { host: Host; node: WeftNode } {
    if (!this.booted) throw new Error(`the node at ${this.ip} is not running`);
    return this.booted;
  }
}
