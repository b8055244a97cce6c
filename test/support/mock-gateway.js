/**
 * A gateway with the quirks that miniupnpd lacks, to run in a namespace. Its arguments are its
 * address and its quirks as JSON. It prints its table of mappings whenever that changes.
 */
import { createSocket } from 'node:dgram';
import { createServer } from 'node:http';

const host = process.argv[2];
const quirks = JSON.parse(process.argv[3]);
const { outside = '198.51.100.1', lifetime = 600 } = quirks;
const OUTSIDE = outside.split('.').map(Number);
const mappings = new Map();
const startedAt = performance.now();
let grants = 0;

function setMapping(port, mapping) {
  if (mapping) grants++;
  if (mapping) mappings.set(port, mapping);
  else mappings.delete(port);
  console.log(JSON.stringify({ grants, mappings: [...mappings.values()] }));
}

function answerPmp(request, client) {
  const reply = Buffer.alloc(request[1] === 0 ? 12 : 16);
  reply[1] = request[1] | 0x80;
  reply.writeUInt32BE((performance.now() - startedAt) / 1000, 4);
  if (request[0] !== 0) return reply.fill(1, 3, 4).subarray(0, 8);
  if (request[1] === 0) return reply.fill(Buffer.from(OUTSIDE), 8);
  const seconds = Math.min(lifetime, request.readUInt32BE(8));
  setMapping(50_000, seconds > 0 && { port: 50_000, client, seconds });
  request.copy(reply, 8, 4, 6);
  reply.writeUInt16BE(50_000, 10);
  reply.writeUInt32BE(seconds, 12);
  return reply;
}

/** Unlike miniupnpd, it lets only the same nonce renew a mapping, as RFC 6887 asks. */
function answerPcp(request, client) {
  const reply = Buffer.from(request).fill(0, 8, 24);
  reply[1] |= 0x80;
  reply.writeUInt32BE((performance.now() - startedAt) / 1000, 8);
  if (request.subarray(20, 24).join('.') !== client) return reply.fill(12, 3, 4);
  if (request[1] === 0) return reply;
  const nonce = request.toString('hex', 24, 36);
  if ((mappings.get(50_000)?.nonce ?? nonce) !== nonce) return reply.fill(2, 3, 4);
  const seconds = Math.min(lifetime, request.readUInt32BE(4));
  setMapping(50_000, seconds > 0 && { port: 50_000, client, seconds, nonce });
  reply.writeUInt32BE(seconds, 4);
  reply.writeUInt16BE(50_000, 42);
  return reply.fill(Buffer.from(OUTSIDE), 56);
}

const service = (kind, url) =>
  `<service id="1"><serviceType>urn:schemas-upnp-org:service:WAN${kind}</serviceType>
   <controlURL> ${url} </controlURL></service>`;
const DESCRIPTION = `<root><URLBase>http://${host}:5001/igd/</URLBase>
  ${service('IPConnection:1', '/idle')}${service('IPConnection:1', '/zero')}
  ${service('PPPConnection:1', 'ppp?a=1&amp;b=2')}</root>`;

/** A number is an error code. */
function answerSoap(url, action, value) {
  const port = Number(value('NewExternalPort'));
  const known = mappings.get(port);
  const isInUse = url === '/igd/ppp?a=1&b=2';
  switch (action) {
    case 'GetStatusInfo':
      return { NewConnectionStatus: url === '/idle' ? 'Disconnected' : 'Connected' };
    case 'GetExternalIPAddress':
      if (url === '/idle') return { NewExternalIPAddress: '203.0.113.99' };
      return { NewExternalIPAddress: isInUse ? outside : '0.0.0.0' };
    case 'GetSpecificPortMappingEntry':
      return known ? { NewInternalPort: 7441, NewInternalClient: known.client } : 714;
    case 'DeletePortMapping':
      setMapping(port, undefined);
      return {};
    default:
      if (!isInUse) return {};
      if (value('NewLeaseDuration') !== '0') return 725;
      if (known || port === 7441) return 718;
      setMapping(port, { port, client: value('NewInternalClient'), seconds: 0 });
      return {};
  }
}

async function serveSoap(request, reply) {
  let body = '';
  for await (const chunk of request) body += chunk;
  const value = (name) => new RegExp(`<${name}>(.*?)<`).exec(body)?.[1];
  const result = answerSoap(request.url, /#(\w+)/.exec(request.headers.soapaction)[1], value);
  const isFault = typeof result === 'number';
  const fields = Object.entries(isFault ? { errorCode: result } : result);
  reply.statusCode = isFault ? 500 : 200;
  reply.end(fields.map(([name, text]) => `<m:${name} dt="string">${text}</m:${name}>`).join(''));
}

if (quirks.speaks === 'upnp') {
  const ssdp = createSocket('udp4', (search, from) => {
    const send = (type, path) => {
      const lines = `ST: urn:schemas-upnp-org:device:${type}\r\nLocation: http://${host}:5000/${path}`;
      ssdp.send(`HTTP/1.1 200 OK\r\n${lines}\r\n\r\n`, from.port, from.address);
    };
    send('MediaServer:1', 'media');
    if (search.includes('InternetGatewayDevice:2')) send('InternetGatewayDevice:2', 'root');
  }).bind(1900, host);
  createServer(({ url }, reply) => reply.end(url === '/root' ? DESCRIPTION : '')).listen(
    5000,
    host,
  );
  createServer(serveSoap).listen(5001, host, () => console.log('{}'));
} else {
  const answer = quirks.speaks === 'pcp' ? answerPcp : answerPmp;
  const socket = createSocket('udp4', (request, from) =>
    socket.send(answer(request, from.address), from.port, from.address),
  ).bind(5351, host, () => console.log('{}'));
}
