/** A namespace that routes between the others, some of them behind NATs. */
import type { Lab, Place, Plug } from './lab.ts';

export interface Home {
  /** The NAT's own namespace, and its two devices. */
  readonly place: Place;
  readonly wan: string;
  readonly lan: string;
  readonly outside: string;
}

export class Internet {
  private constructor(
    private readonly lab: Lab,
    readonly place: Place,
  ) {}

  static async create(lab: Lab): Promise<Internet> {
    return new Internet(lab, await addRouter(lab));
  }

  attach(host: Place): Plug {
    return this.uplink(host, this.place);
  }

  /** `flags` are those of nftables' masquerade. The NAT filters nothing, which is the harder case to punch. */
  async attachBehindNat(host: Place, flags: string): Promise<Home> {
    const place = await addRouter(this.lab);
    const { device: wan, ipv4: outside } = this.attach(place);
    const { device: lan } = this.uplink(host, place);
    const rule = `type nat hook postrouting priority 100; oifname ${wan} masquerade ${flags};`;
    await place.output('nft', `table ip nat { chain out { ${rule} }; }`);
    return { place, wan, lan, outside };
  }

  private uplink(host: Place, router: Place): Plug {
    const [plug, gateway] = this.lab.cable(host, router);
    host.ip('route', 'replace', 'default', 'via', gateway.ipv4);
    return plug;
  }
}

async function addRouter(lab: Lab): Promise<Place> {
  const place = lab.addNamespace();
  await place.output('sh', '-c', 'echo 1 >/proc/sys/net/ipv4/ip_forward');
  return place;
}
