/** As much of UPnP's Internet Gateway Device as one mapping takes. A library for it would bring an XML parser. */
import { fromUtf8, ipFamily, utf8 } from '../../core/index.ts';
import type { Gateway, Mapping } from './gateway.ts';

const SSDP = { host: '239.255.255.250', port: 1900 };
const SEARCH = [
  'M-SEARCH * HTTP/1.1',
  `HOST: ${SSDP.host}:${SSDP.port}`,
  'MAN: "ssdp:discover"',
  'MX: 1',
  'ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1',
];
const MAX_DOCUMENT_BYTES = 64 << 10;
const CONNECTION_SERVICE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;
const PORT_IS_TAKEN = '718';
/** Other nodes behind the same gateway want the same port. */
const PORTS_TRIED = 8;

interface Service {
  readonly type: string;
  readonly url: string;
  readonly localHost: string;
}

export async function mapByUpnp(gateway: Gateway, port: number, seconds: number): Promise<Mapping> {
  const service = await findService(gateway);
  const host = tag(
    await call(gateway, service, 'GetExternalIPAddress', {}),
    'NewExternalIPAddress',
  );
  if (!host || ipFamily(host) !== 4) throw new Error(`${gateway.host} has no outside address`);

  for (let outside = port; outside < Math.min(port + PORTS_TRIED, 0x10000); outside++) {
    const reply = await call(gateway, service, 'AddPortMapping', {
      NewRemoteHost: '',
      NewExternalPort: outside,
      NewProtocol: 'UDP',
      NewInternalPort: port,
      NewInternalClient: service.localHost,
      NewEnabled: 1,
      NewPortMappingDescription: 'Weft',
      NewLeaseDuration: seconds,
    });
    if (tag(reply, 'errorCode') !== PORT_IS_TAKEN) return { host, port: outside, seconds };
  }
  throw new Error(`${gateway.host} has given port ${port} and those after it to others`);
}

async function findService(gateway: Gateway): Promise<Service> {
  const location = await gateway.ask(
    [{ ...SSDP, host: gateway.host }, SSDP],
    utf8(`${SEARCH.join('\r\n')}\r\n\r\n`),
    (reply) => /^location: *(\S+)/im.exec(fromUtf8(reply))?.[1],
  );
  const url = atGateway(gateway, location, location);
  const { body, localHost } = await gateway.network.fetch({ url, maxBytes: MAX_DOCUMENT_BYTES });
  for (const description of fromUtf8(body).split('<service>')) {
    const [type, path] = [tag(description, 'serviceType'), tag(description, 'controlURL')];
    if (type && path && CONNECTION_SERVICE.test(type)) {
      return { type, url: atGateway(gateway, path, url), localHost };
    }
  }
  throw new Error(`${gateway.host} offers no port mapping`);
}

/** What the gateway says must not send this node to any other host. */
function atGateway({ host }: Gateway, link: string, base: string): string {
  const originOf = (url: string): string | undefined =>
    /^http:\/\/[\d.]+(:\d+)?(?=\/|$)/.exec(url)?.[0];
  const url = link.includes('://') ? link : `${originOf(base)}/${link.replace(/^\//, '')}`;
  if (originOf(url)?.replace(/:\d+$/, '') === `http://${host}`) return url;
  throw new Error(`${host} points to another host`);
}

async function call(
  { network, host }: Gateway,
  { type, url }: Service,
  action: string,
  values: Record<string, string | number>,
): Promise<string> {
  const fields = Object.entries(values).map(([name, value]) => `<${name}>${value}</${name}>`);
  const { status, body } = await network.fetch({
    url,
    maxBytes: MAX_DOCUMENT_BYTES,
    headers: { 'Content-Type': 'text/xml; charset="utf-8"', SOAPAction: `"${type}#${action}"` },
    body:
      '<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" ' +
      's:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/"><s:Body>' +
      `<u:${action} xmlns:u="${type}">${fields.join('')}</u:${action}></s:Body></s:Envelope>`,
  });
  const reply = fromUtf8(body);
  if (status === 200 || tag(reply, 'errorCode') === PORT_IS_TAKEN) return reply;
  throw new Error(`${host} refused: ${tag(reply, 'errorDescription') ?? `status ${status}`}`);
}

function tag(xml: string, name: string): string | undefined {
  return new RegExp(`<${name}>([^<]{0,200})<`).exec(xml)?.[1].trim();
}
