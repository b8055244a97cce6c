import {
  UsageError,
  defineManifest,
  formatHostPort,
  list,
  listenAddress,
  option,
  optional,
  parseDialled,
  parseHostPort,
  types,
  type AddressForm,
  type HostPort,
  type ValueType,
} from '../../core/index.ts';
import { checkListeners } from '../common/stream/listening.ts';

export const PLAIN = 'ws://';
export const SECURE = 'wss://';

export function prefixOf(address: string): string {
  return address.startsWith(SECURE) ? SECURE : PLAIN;
}

export function parseUrl(url: string): HostPort & { path: string } {
  const prefix = prefixOf(url);
  const [, authority, path] = /^([^/]*)(.*)$/s.exec(url.slice(prefix.length))!;
  if (!/^[!"$-~]{0,200}$/.test(path)) {
    throw new UsageError('a path is up to 200 ASCII characters, with no space and no "#"');
  }
  const port = /:\d*$/.test(authority) ? '' : `:${prefix === SECURE ? 443 : 80}`;
  return { ...parseDialled(authority + port), path };
}

export function parseListenUrl(url: string): HostPort {
  return parseHostPort(url.slice(prefixOf(url).length));
}

function urlForm(prefix: string): AddressForm {
  return {
    name: `${prefix}HOST[:PORT][/PATH]`,
    prefix,
    parse(text) {
      const url = parseUrl(text);
      return prefix + formatHostPort(url) + url.path;
    },
  };
}

const listenUrl: ValueType<string> = {
  name: `[${PLAIN} or ${SECURE}]IP:PORT`,
  parse: (text) => prefixOf(text) + listenAddress.parse(text.replace(/^wss?:\/\/|\/$/g, '')),
};

const pemFile: ValueType<string> = {
  name: 'absolute path',
  parse(text) {
    if (text.startsWith('/')) return types.path.parse(text);
    throw new UsageError(`"${text}" does not begin with "/"`);
  },
};

export const manifest = defineManifest(
  {
    name: 'websocket',
    api: 1,
    summary: 'Carries links over WebSockets, which pass web proxies.',
    capabilities: ['network', 'links'],
    dials: [urlForm(PLAIN), urlForm(SECURE)],
    whenOnlyDialling: { listen: [] },
    options: {
      listen: list(listenUrl, ['0.0.0.0:7443', '[::]:7443'], 'Where to listen, at any path.'),
      certificate: optional(pemFile, `For listening at ${SECURE}: the chain, in PEM.`),
      key: optional(pemFile, "Its private key, which the daemon's user must be able to read."),
      verify: option(
        types.boolean,
        '0',
        "Whether to check a peer's certificate, which needs a right clock. Its Weft key is always checked.",
      ),
      authority: optional(pemFile, "Check certificates, by this one in place of the system's."),
    },
  },
  ({ options: { listen, certificate, key } }, report) => {
    const hasTls = certificate !== null && key !== null;
    const listeners = [...new Set(listen)].map((url) => ({
      ...parseListenUrl(url),
      fault:
        prefixOf(url) === SECURE && !hasTls
          ? `${SECURE} needs the options certificate and key`
          : undefined,
    }));
    checkListeners(listeners, report);
  },
);
