/** The numbers of the built-in block types. */
export const BlockType = {
  SECTION_HEADER: 0x0a0d0d0a,
  INTERFACE_DESCRIPTION: 1,
  OBSOLETE_PACKET: 2,
  SIMPLE_PACKET: 3,
  NAME_RESOLUTION: 4,
  INTERFACE_STATISTICS: 5,
  ENHANCED_PACKET: 6,
  JOURNAL_EXPORT: 9,
  DECRYPTION_SECRETS: 10,
  CUSTOM: 0x00000bad,
  CUSTOM_NO_COPY: 0x40000bad,
} as const;

/** Whether blocks of this type hold a packet. */
export function isPacketType(type: number): boolean {
  return type === BlockType.ENHANCED_PACKET || type === BlockType.SIMPLE_PACKET || type === BlockType.OBSOLETE_PACKET;
}

/**
 * Whether blocks of this type say something that any packet of their section may need: names, secrets and vendors'
 * blocks. Statistics would be false for a part of the packets, and journal entries are records of their own.
 */
export function isContextType(type: number): boolean {
  const { SECTION_HEADER, INTERFACE_DESCRIPTION, INTERFACE_STATISTICS, JOURNAL_EXPORT } = BlockType;
  const excluded: number[] = [SECTION_HEADER, INTERFACE_DESCRIPTION, INTERFACE_STATISTICS, JOURNAL_EXPORT];
  return !isPacketType(type) && !excluded.includes(type);
}
