/** Configs of cjdns, for three nodes. */
import { identityOf, toHex } from '../../core/index.ts';
import { engineCrypto } from '../../targets/node/crypto/crypto.ts';
import { secretOf } from './net.js';

export const [GATEWAY, CLIENT, THIRD] = [0, 1, 2].map((i) => ({
  secret: toHex(secretOf(i)),
  id: identityOf(engineCrypto, secretOf(i)).id,
}));

export const cjdroute = (device) => `// An old file, with the commas that old parsers forgave.
{
  "privateKey": "${GATEWAY.secret}"
  "publicKey": "${GATEWAY.id.publicKey}",,
  "authorizedPasswords": [
    // {"password": "commented out"},
    {"password": "caf\\xc3\\xa9 'au' lait", "user": "default-login"},
  ],
  "admin": { "bind": "127.0.0.1:11234", "password": "admin secret" },
  "interfaces": {
    "UDPInterface": [{
      "bind": "0.0.0.0:43211",
      "connectTo": {
        /* "192.0.2.1:1234": {"password": "example", "publicKey": "${THIRD.id.publicKey}"}, */
        "peer.example:1": {"password": "x", "publicKey": "not a key", "contact": "http://x.example"}
      }
    }],
    "ETHInterface": [{ "bind": "${device}", "beacon": 2, "connectTo": {} }],
    "_disabled_ETHInterface": [{ "bind": "eth9", "beacon": 2 }]
  },
  "router": {
    "interface": { "type": "TUNInterface", "tunDevice": "tuncjdns" },
    "ipTunnel": {
      "allowedConnections": [
        { "publicKey": "${CLIENT.id.publicKey}", "ip4Address": "192.168.77.2", "ip4Prefix": 24 }
      ],
      "outgoingConnections": []
    }
  },
  "security": [ { "setuser": "nobody" }, { "nofiles": 0 } ]
}`;

export const openwrt = (host) => `
config cjdns 'cjdns'
  option private_key '${CLIENT.secret}'
  option admin_password 'admin secret'
config udp_interface
  option address '[::]'
  option port '5001'
config udp_interface
  option address '0.0.0.0'
  option port '5000'
config udp_peer
  option interface '2'
  option address '${host}'
  option port '43211'
  option user 'only a label'
  option public_key '${GATEWAY.id.publicKey}'
  option password "café 'au' lait"
config supernodes
  option public_key '${THIRD.id.publicKey}'
config iptunnel_outgoing
  option public_key '${GATEWAY.id.publicKey}'
`;
