/** A namespace that routes between the others, some of them behind NATs. */
import type { Lab, LabHost, Nic } from './lab.ts';

export interface Nat {
  /** The NAT's own namespace, and its two devices. */
  readonly place: LabHost;
  readonly wan: string;
  readonly lan: string;
  /** The public IPv4 address. */
  readonly outside: string;
}

export class Internet {
  private constructor(
    private readonly lab: Lab,
    readonly place: LabHost,
  ) {}

  static async create(lab: Lab): Promise<Internet> {
    return new Internet(lab, await addRouter(lab));
  }

  attach(host: LabHost): Nic {
    return this.uplink(host, this.place);
  }

  /** `flags` are those of nftables' masquerade. The NAT filters nothing, which is the harder case to punch. */
  async attachBehindNat(host: LabHost, flags: string): Promise<Nat> {
    const place = await addRouter(this.lab);
    const { device: wan, ipv4: outside } = this.attach(place);
    const { device: lan } = this.uplink(host, place);
    const rule = `type nat hook postrouting priority 100; oifname ${wan} masquerade ${flags};`;
    await place.output('nft', `table ip nat { chain out { ${rule} }; }`);
    return { place, wan, lan, outside };
  }

  private uplink(host: LabHost, router: LabHost): Nic {
    const [nic, gateway] = this.lab.cable(host, router);
    host.ip('route', 'replace', 'default', 'via', gateway.ipv4);
    return nic;
  }
}

async function addRouter(lab: Lab): Promise<LabHost> {
  const router = lab.addNamespace();
  await router.output('sh', '-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward');
  return router;
}
