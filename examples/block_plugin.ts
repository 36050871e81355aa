/** Writes a block type of our own and reads it back, typed: `deno run -A examples/block_plugin.ts`. */
import { definePlugin, MemoryFile, open, stringOption, u32Option } from "capseek";

const temperature = definePlugin({
  // Types with the top bit set are for local use.
  type: 0x80000100,
  kind: "temperature",
  options: { sensor: stringOption(2), rack: u32Option(3) },
  decode: (body) => ({ celsius: body.u32() / 100 }),
  encode: ({ celsius }, body) => body.u32(Math.round(celsius * 100)),
});

const file = new MemoryFile();
{
  await using writer = await open(file, "w", { plugins: [temperature] });
  const section = await writer.createSection();
  await section.writeBlock({ kind: "temperature", celsius: 21.5, options: [{ name: "sensor", value: "inlet" }] });
}

await using capture = await open(file, { plugins: [temperature] });
for await (const block of capture.blocks()) {
  if (block.kind !== "temperature") continue;
  for (const option of block.options) {
    if (option.name === "sensor") console.log(`${option.value.toUpperCase()}: ${block.celsius.toFixed(1)} °C`);
  }
}
