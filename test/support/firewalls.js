/** Firewalls in the manner of common programs. Each lets Weft's UDP port in, and knows no more of it. */

const restore = (program, rules) => `${program}-restore <<'END'\n*filter\n${rules}\nCOMMIT\nEND`;
const inBothFamilies = (backEnd, rules) =>
  [
    restore(`iptables-${backEnd}`, rules('-p icmp -m icmp --icmp-type 3')),
    restore(`ip6tables-${backEnd}`, rules('-p ipv6-icmp -m hl --hl-eq 255')),
  ].join('\n');
const nft = (rules) => `nft -f - <<'END'\n${rules}\nEND`;

export const docker = (backEnd) =>
  inBothFamilies(
    backEnd,
    () => `:FORWARD DROP
:DOCKER -
:DOCKER-USER -
:DOCKER-ISOLATION -
-A FORWARD -j DOCKER-USER
-A FORWARD -j DOCKER-ISOLATION
-A FORWARD -o docker0 -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A FORWARD -o docker0 -j DOCKER
-A FORWARD -i docker0 ! -o docker0 -j ACCEPT
-A DOCKER ! -i docker0 -o docker0 -p tcp --dport 443 -j ACCEPT
-A DOCKER-ISOLATION -i docker0 ! -o docker0 -j DROP
-A DOCKER-USER -j RETURN`,
  );

export const ufw = (backEnd) =>
  inBothFamilies(
    backEnd,
    (icmp) => `:INPUT DROP
:FORWARD DROP
:ufw-before-input -
:ufw-not-local -
:ufw-user-input -
-A INPUT -j ufw-before-input
-A INPUT -m limit --limit 3/min -j LOG --log-prefix "[UFW BLOCK] "
-A FORWARD -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A ufw-before-input -i lo -j ACCEPT
-A ufw-before-input -m conntrack --ctstate RELATED,ESTABLISHED -j ACCEPT
-A ufw-before-input -m conntrack --ctstate INVALID -j DROP
-A ufw-before-input ${icmp} -j ACCEPT
-A ufw-before-input -j ufw-not-local
-A ufw-before-input -j ufw-user-input
-A ufw-not-local -m addrtype --dst-type LOCAL -j RETURN
-A ufw-not-local -j DROP
-A ufw-user-input -p tcp --dport 22 -m recent --update --seconds 30 --hitcount 6 -j REJECT
-A ufw-user-input -p udp -m multiport --dports 53,7440:7442 -m comment --comment "-j DROP" -j ACCEPT`,
  );

export const firewalld = nft(`table inet firewalld {
  chain filter_PREROUTING {
    type filter hook prerouting priority 10;
    icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept
    meta nfproto ipv6 fib saddr . mark . iif oif missing drop
  }
  chain filter_IN_public {
    udp dport 7441 ct state { new, untracked } accept
    meta l4proto { icmp, ipv6-icmp } accept
    reject with icmpx admin-prohibited
  }
  chain filter_INPUT {
    type filter hook input priority 10;
    ct state { established, related } accept
    ct status dnat accept
    iifname "lo" accept
    ct state invalid drop
    goto filter_IN_public
  }
  chain filter_FORWARD {
    type filter hook forward priority 10;
    ct state { established, related } accept
    ct status dnat accept
    ip6 daddr { ::/96, 2002::/24 } reject with icmpv6 addr-unreachable
    reject with icmpx admin-prohibited
  }
}`);

/** `forwarding` is what its config allows. */
export const fw4 = (forwarding = '') =>
  nft(`table inet fw4 {
  set banned { type ipv4_addr; flags interval; elements = { 203.0.113.0/24, 192.0.2.1-192.0.2.9 } }
  chain handle_reject { meta l4proto tcp reject with tcp reset; reject; }
  chain syn_flood { limit rate 25/second burst 50 packets return; drop; }
  chain input_wan { ip saddr @banned drop; meta l4proto ipv6-icmp accept; udp dport 7441 counter accept; }
  chain input_weft { icmpv6 type echo-request limit rate 1000/second accept; meta mark & 0x4000000 == 0x4000000 accept; }
  chain input {
    type filter hook input priority 0; policy drop;
    iif "lo" accept
    ct state vmap { established : accept, related : accept, invalid : drop }
    tcp flags & (fin | syn | rst | ack) == syn jump syn_flood
    iifname "cable*" jump input_wan
    iifname vmap { "weft0" : jump input_weft }
    jump handle_reject
  }
  chain forward {
    type filter hook forward priority 0; policy drop;
    ct state established,related accept
    ${forwarding}
    jump handle_reject
  }
}`);

/** Weft's own tables stay. */
export const NO_FIREWALL = `
for table in 'ip filter' 'ip6 filter' 'inet firewalld' 'inet fw4' 'inet wall'; do
  nft "table $table; delete table $table"
done
${inBothFamilies('legacy', () => ':INPUT ACCEPT\n:FORWARD ACCEPT')}`;
