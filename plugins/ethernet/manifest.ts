import {
  BEACON_OPTIONS,
  UsageError,
  defineManifest,
  types,
  type AddressForm,
} from '../../core/index.ts';

export const PREFIX = 'eth://';

/** An address with no device is dialled on every interface. */
export function parseAddress(address: string): { device?: string; mac: string } {
  const [, device, given] = /^(?:([^/]+)\/)?(.*)$/s.exec(address.slice(PREFIX.length))!;
  const mac = given.toLowerCase().replaceAll('-', ':');
  if (!/^[\da-f]{2}(:[\da-f]{2}){5}$/.test(mac)) {
    throw new UsageError(`"${given}" is not a MAC address; write ${PREFIX}eth1/02:00:5e:00:53:01`);
  }
  if (parseInt(mac, 16) & 1) throw new UsageError(`${mac} is a group's address, not a card's`);
  return { device: device && types.device.parse(device), mac };
}

const macAddress: AddressForm = {
  name: `${PREFIX}[DEVICE/]MAC`,
  prefix: PREFIX,
  parse(text) {
    const { device, mac } = parseAddress(text);
    return PREFIX + (device ? `${device}/${mac}` : mac);
  },
};

export const manifest = defineManifest(
  {
    name: 'ethernet',
    api: 1,
    summary: 'Carries links in raw Ethernet frames, with no IP address.',
    capabilities: ['network', 'links'],
    dials: [macAddress],
    options: BEACON_OPTIONS,
  },
  ({ options }, { warn }) => {
    if (options.device.length === 0) {
      warn('ethernet does nothing until "device" names an interface');
    }
  },
);
