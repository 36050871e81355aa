import { BlockType, builtInCodec, type ByteOrder, copyOf, LinkType, viewOf } from "@capseek/codec";

/** A description for a lost interface: what the remains say if one of their lengths vouches for them, else no guess. */
export function standInFor(remains: Uint8Array, byteOrder: ByteOrder): Uint8Array {
  const comment = (value: string) => ({ name: "comment", value: `capseek repair: ${value}` });
  const view = viewOf(remains);
  const little = byteOrder === "little";
  if (remains.length >= 20 && [4, remains.length - 4].some((at) => view.getUint32(at, little) === remains.length)) {
    const typed = copyOf(remains);
    viewOf(typed).setUint32(0, BlockType.INTERFACE_DESCRIPTION, little);
    const block = builtInCodec.decode(typed, byteOrder);
    const options = [
      ...block.options.filter(({ name }) => name !== "malformed"),
      comment("rebuilt from a damaged block"),
    ];
    return builtInCodec.encode({ ...block, options }, byteOrder);
  }
  const options = [comment("the description was lost, so link type and time resolution are unknown")];
  const block = { kind: "interfaceDescription", linkType: LinkType.USER0, snapLength: 0, options };
  return builtInCodec.encode(block, byteOrder);
}
