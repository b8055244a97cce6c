import { MAX_PAYLOAD_BYTES, defineManifest, option, types } from '../../core/index.ts';
import { MIN_IPV6_MTU } from '../common/ip/icmp.ts';

export const manifest = defineManifest({
  name: 'tun',
  api: 1,
  summary: 'Gives the system a network interface on the mesh.',
  runsByDefault: true,
  provides: ['tun'],
  capabilities: ['network', 'mesh', 'system'],
  options: {
    device: option(types.device, 'weft0', 'The name of the interface.'),
    mtu: option(
      types.integer(MIN_IPV6_MTU, MAX_PAYLOAD_BYTES),
      '1380',
      'The largest packet that it carries.',
    ),
    offload: option(types.boolean, '1', "Whether to use the kernel's segmentation and coalescing."),
  },
});
