// A hand-built packet for every link layer, framing and tunnel. The innermost header is always UDP from port 1234.
import { Buffer } from "node:buffer";

/** A name, a link type, the packet, and how many IP headers it has. */
export type PacketSeed = readonly [name: string, linkType: number, data: Uint8Array, headers: number];

// The builders work on hexadecimal text, in which spaces are ignored.
const bytes = (text: string): Uint8Array => new Uint8Array(Buffer.from(text.replaceAll(" ", ""), "hex"));
const u16 = (value: number): string => value.toString(16).padStart(4, "0");
const size = (text: string, more = 0): string => u16(bytes(text).length + more);
const zeros = (count: number): string => "00".repeat(count);
const udp = (port: number, body: string): string => `c000 ${u16(port)} ${size(body, 8)} 0000 ${body}`;
const ip = (protocol: string, body: string, addresses = "c0000201 c0000202"): string =>
  `4500 ${size(body, 20)} 0001 0000 40${protocol} 0000 ${addresses} ${body}`;
const ip6 = (next: string, body: string): string =>
  `60000000 ${size(body)} ${next}40 20010db8 ${zeros(11)}01 20010db8 ${zeros(11)}02 ${body}`;

const MAC = "020000000001";
const MACS = `${MAC} 020000000002`;
const DATAGRAM = "04d2 0009 000c 0000 01020304";
const FOUR = ip("11", DATAGRAM, "0a000001 0a000002");
const SIX = ip6("11", DATAGRAM);
const FRAME = `${MACS} 0800 ${FOUR}`;
const SNAP = `aaaa03 000000 0800 ${FOUR}`;
const wifi = (control: string, rest: string): string => `${control} 0000 ${MACS} ${MAC} 0000 ${rest}`;
const WIFI = wifi("0801", SNAP);
const AVS = `80211001 00000040 ${zeros(56)} ${WIFI}`;
const SUBFRAME = `${MACS} ${size(SNAP)} ${SNAP}`;
const AH = "01 0000 00000001 00000001";
const erf = (type: string, body: string): string =>
  `${zeros(8)} ${type}04 ${size(body, 16)} 0000 ${size(body)} ${body}`;
const nsh = (next: string, body: string): string => `0fc6 01${next} 000001ff ${zeros(16)} ${body}`;
const IPOIB = `6400ffff 00000002 00000001 00000b1b 00000002 0800 0000 ${FOUR} ${zeros(6)}`;

const LINKS: readonly (readonly [string, number, string])[] = [
  ["Ethernet", 1, FRAME],
  ["IPv6 in a VLAN", 1, `${MACS} 8100 0001 86dd ${SIX}`],
  ["VN-Tag between VLANs", 1, `${MACS} 8100 0001 8926 00000000 8100 0002 0800 ${FOUR}`],
  ["E-Tag", 1, `${MACS} 893f ${zeros(6)} 0800 ${FOUR}`],
  ["NSH", 1, `${MACS} 894f ${nsh("01", FOUR)}`],
  ["HSR", 1, `${MACS} 892f 0026 0001 0800 ${FOUR}`],
  ["FabricPath", 1, `${MACS} 8903 0060 ${FRAME}`],
  ["PBB", 1, `${MACS} 88a8 0001 88e7 00000001 ${FRAME}`],
  ["Cisco metadata", 1, `${MACS} 8909 0101 0001 0005 0800 ${FOUR}`],
  ["MACsec that only signs", 1, `${MACS} 88e5 2022 00000001 ${MAC} 0001 0800 ${FOUR} ${zeros(16)}`],
  ["ISL", 1, `01000c000000 ${MAC} ${size(FRAME, 16)} aaaa03 00000c 0002 0000 0000 ${FRAME} ${zeros(8)}`],
  ["MPLS", 1, `${MACS} 8847 00020140 ${FOUR}`],
  ["Linux cooked", 113, `0000 0001 0006 ${MAC} 0000 0800 ${FOUR}`],
  ["Linux cooked v2", 276, `86dd 0000 00000001 0001 0006 ${MAC} 0000 ${SIX}`],
  ["loopback", 0, `02000000 ${FOUR}`],
  ["PPP", 9, `ff03 0021 ${FOUR}`],
  ["PPP without an address", 9, `0057 ${SIX}`],
  ["PPP with a compressed protocol", 9, `21 ${FOUR}`],
  ["PPP multilink", 9, `ff03 003d c0000001 0021 ${FOUR}`],
  ["PPP bridging", 9, `ff03 0031 0001 ${FRAME}`],
  ["PPP in HDLC", 50, `ff03 0021 ${FOUR}`],
  ["Cisco HDLC as PPP", 50, `0f00 0800 ${FOUR}`],
  ["PPPoE", 51, `1100 0001 ${size(FOUR, 2)} 0021 ${FOUR}`],
  ["pppd", 166, `0103 0021 ${FOUR}`],
  ["PPP with a direction", 204, `01 ff03 0021 ${FOUR}`],
  ["Cisco HDLC", 104, `8f00 86dd ${SIX}`],
  ["Frame Relay", 107, `1841 03cc ${FOUR}`],
  ["Frame Relay with SNAP", 107, `1841 0300 80 000000 0800 ${FOUR}`],
  ["Cisco's Frame Relay", 107, `1841 0800 ${FOUR}`],
  ["FDDI", 10, `50 ${MACS} ${SNAP}`],
  ["Token Ring", 6, `1040 ${MACS} ${SNAP}`],
  ["802.11", 105, WIFI],
  ["802.11 with four addresses, QoS and HT control", 105, wifi("8883", `${MAC} 0000 00000000 ${SNAP}`)],
  ["802.11 mesh", 105, wifi("8803", `${MAC} 0001 0205 00000001 ${MACS} ${SNAP}`)],
  [
    "radiotap, padded, with FCS",
    127,
    `0000 1100 03000000 ${zeros(8)} 30 ${wifi("8801", `0000 0000 ${SNAP}`)} ffffffff`,
  ],
  ["PPI", 192, `0000 0800 69000000 ${WIFI}`],
  ["Prism", 119, `44000000 90000000 ${zeros(136)} ${WIFI}`],
  ["AVS", 163, AVS],
  ["AVS as Prism", 119, AVS],
  ["NFLOG", 239, `02000000 0800 0100 08000100 0500 0a00 00000000 2400 0900 ${FOUR}`],
  ["big-endian NFLOG", 239, `02000000 0008 0001 08000100 0024 0009 ${FOUR}`],
  ["PKTAP", 258, `6c000000 01000000 01000000 ${zeros(96)} ${FRAME}`],
  ["PFLOG", 117, `3d02 ${zeros(62)} ${FOUR}`],
  ...["02", "0b", "10", "14"].map((type) => [`ERF Ethernet ${type}`, 197, erf(type, `0000 ${FRAME}`)] as const),
  ...["01", "0a", "0f", "13"].map((type) => [`ERF PoS ${type}`, 197, erf(type, `ff03 0021 ${FOUR}`)] as const),
  ...["05", "11"].map((type) => [`ERF HDLC ${type}`, 197, erf(type, `00000000 0f00 0800 ${FOUR}`)] as const),
  ["ERF AAL5", 197, erf("04", `00000640 ${SNAP}`)],
  ["ERF multichannel AAL5", 197, erf("09", `00000000 00000640 ${SNAP}`)],
  ["ERF InfiniBand", 197, erf("15", `0002 0001 0011 0002 ${IPOIB}`)],
  ["ERF IPv4", 197, erf("16", FOUR)],
  ["ERF IPv6 after extension headers", 197, erf("97", `90${zeros(7)} 11${zeros(7)} ${SIX}`)],
  ["enc", 109, `02000000 ${zeros(8)} ${FOUR}`],
  ["Juniper", 178, `4d474380 0003 030101 ${FRAME}`],
  ["Juniper without a link layer", 178, `4d474302 02000000 ${FOUR}`],
  ["IPv6 extension headers after AH", 101, ip6("33", `3c${AH} 3300 010400000000 11${AH} ${DATAGRAM}`)],
];

const TUNNELS: readonly (readonly [string, string])[] = [
  ["IPv4 in IPv4", ip("04", FOUR)],
  ["IPv6 in IPv4", ip("29", SIX)],
  ["IPv4 in IPv6", ip6("04", FOUR)],
  ["GRE with every field", ip("2f", `b000 0800 ${zeros(12)} ${FOUR}`)],
  ["PPTP", ip("2f", `3081 880b ${size(FOUR, 1)} 0001 ${zeros(8)} 21 ${FOUR}`)],
  ["NVGRE", ip("2f", `2000 6558 00000100 ${FRAME}`)],
  ["ERSPAN I", ip("2f", `0000 88be ${FRAME}`)],
  ["ERSPAN II", ip("2f", `1000 88be 00000001 1000 0001 00000000 ${FRAME}`)],
  ["ERSPAN III", ip("2f", `1000 22eb 00000001 2000 0001 00000000 0000 0001 ${zeros(8)} ${FRAME}`)],
  ["VXLAN", ip("11", udp(4789, `08000000 00000100 ${FRAME}`))],
  ["Linux's VXLAN", ip("11", udp(8472, `08000000 00000100 ${FRAME}`))],
  ["VXLAN-GPE", ip("11", udp(4790, `0c000001 00000100 ${FOUR}`))],
  ["NSH in VXLAN-GPE", ip("11", udp(4790, `0c000004 00000100 ${nsh("03", FRAME)}`))],
  ["NSH in GRE", ip("2f", `0000 894f ${nsh("02", SIX)}`)],
  ["NSH in Ethernet in GRE", ip("2f", `0000 6558 ${MACS} 894f 0fc2 0201 000001ff ${FOUR}`)],
  ["GENEVE", ip6("11", udp(6081, `0100 6558 00000100 ffff0100 ${FRAME}`))],
  ["GTP-U", ip("11", udp(2152, `34ff ${size(FOUR, 8)} 00000001 000000 85 01000100 ${FOUR}`))],
  ["TZSP", ip("11", udp(37008, `0100 0001 00 0a0105 01 ${FRAME}`))],
  ["ICMP error", ip("01", `0303 0000 00000000 ${FOUR}`)],
  ["ICMPv6 error", ip6("3a", `0300 0000 00000000 ${SIX}`)],
  ["ICMPv6 redirect", ip6("3a", `8900 ${zeros(38)} 0408 ${zeros(6)} ${SIX} 00000000`)],
];

/** The packets that the decoders are tested with, and that mutations start from. */
export const PACKET_SEEDS: readonly PacketSeed[] = [
  ...LINKS.map(([name, linkType, text]): PacketSeed => [name, linkType, bytes(text), 1]),
  ...TUNNELS.map(([name, text]): PacketSeed => {
    return [name, 1, bytes(`${MACS} ${text.startsWith("6") ? "86dd" : "0800"} ${text}`), 2];
  }),
  ["A-MSDU", 105, bytes(wifi("8801", `8000 ${SUBFRAME} 0000 ${SUBFRAME}`)), 2],
];
