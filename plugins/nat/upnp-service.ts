/** Finds the WAN connections of a UPnP Internet Gateway Device, version 1 or 2, and calls them. */
import { fromUtf8, utf8 } from '../../core/index.ts';
import type { Gateway } from './gateway.ts';
import { splitAt, textOf } from './xml.ts';

const SSDP = { host: '239.255.255.250', port: 1900 };
const MAX_DOCUMENT_BYTES = 64 << 10;
const CONNECTION_SERVICE = /^urn:schemas-upnp-org:service:WAN(IP|PPP)Connection:\d$/;

export interface Service {
  readonly type: string;
  readonly url: string;
  /** This node's address, as the gateway sees it. */
  readonly localHost: string;
}

/** The reply to a SOAP action. It has a fault if the gateway refused. */
export interface SoapReply {
  readonly xml: string;
  readonly fault?: { readonly code: number; readonly message: string };
}

export async function findServices(gateway: Gateway): Promise<Service[]> {
  const searches = [1, 2].map(searchFor);
  const location = await gateway.ask([{ ...SSDP, host: gateway.host }, SSDP], searches, locationIn);
  const url = atGateway(gateway, location);
  if (!url) throw new Error(`${gateway.host} points to another host`);
  const { body, localHost } = await gateway.network.fetch({ url, maxBytes: MAX_DOCUMENT_BYTES });
  const description = fromUtf8(body);
  // A stale URLBase names an address that the gateway no longer has.
  const base = atGateway(gateway, textOf(description, 'URLBase') ?? '') ?? url;

  return splitAt(description, 'service').flatMap((entry) => {
    const [type, link] = [textOf(entry, 'serviceType'), textOf(entry, 'controlURL')];
    if (!type || !link || !CONNECTION_SERVICE.test(type)) return [];
    // Some gateways mean a relative URL to start at the root, against RFC 3986.
    const urls = [base, new URL('/', base).href].flatMap(
      (one) => atGateway(gateway, link, one) ?? [],
    );
    return [...new Set(urls)].map((url) => ({ type, url, localHost }));
  });
}

export async function call(
  { network, host }: Gateway,
  { type, url }: Service,
  action: string,
  values: Record<string, string | number> = {},
): Promise<SoapReply> {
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
  const xml = fromUtf8(body);
  const code = Number(textOf(xml, 'errorCode') ?? 0);
  if (status === 200 && code === 0) return { xml };
  const reason = textOf(xml, 'errorDescription') || (code ? `error ${code}` : `status ${status}`);
  return { xml, fault: { code, message: `${host} refused: ${reason}` } };
}

function searchFor(version: number): Uint8Array {
  const lines = [
    'M-SEARCH * HTTP/1.1',
    `HOST: ${SSDP.host}:${SSDP.port}`,
    'MAN: "ssdp:discover"',
    'MX: 1',
    `ST: urn:schemas-upnp-org:device:InternetGatewayDevice:${version}`,
  ];
  return utf8(`${lines.join('\r\n')}\r\n\r\n`);
}

/** The gateway's other devices, such as a media server, may answer any search. */
function locationIn(reply: Uint8Array): string | undefined {
  const text = fromUtf8(reply);
  const isOtherDevice = /^st:[ \t]*urn:(?!.*:(InternetGatewayDevice|WAN\w+):)/im.test(text);
  return isOtherDevice ? undefined : /^location:[ \t]*(\S+)/im.exec(text)?.[1];
}

/** What the gateway says must not send this node to any other host. */
function atGateway({ host }: Gateway, link: string, base?: string): string | undefined {
  try {
    const { protocol, hostname, origin, pathname, search } = new URL(link, base);
    return protocol === 'http:' && hostname === host ? origin + pathname + search : undefined;
  } catch {
    return undefined;
  }
}
