import assert from "node:assert/strict";
import * as capseek from "capseek";
import { hex, join, le, payload, text } from "testing/bytes.ts";
import { blocksIn, fails, readAll, sample, scratch, testRows, written } from "testing/support.ts";

const { encodeBlock, MemoryFile, open } = capseek;
const comment = { name: "comment", value: "hi" };
const commented = [le.option(1, "hi")];
const file = join(le.shb({ list: commented }), le.idb(1, 0, commented), le.epb(1, payload(2)), le.shb());
const failing = (code) => () => Promise.reject(Object.assign(new Error("no"), { code }));

const reading = (work) => async () => {
  await using capture = await open(file);
  await work(await capture.nextSection(), capture);
};
const writing = (work, want) => async () => assert.deepEqual(await written(work), join(want));
const writingBlock = (block, want) =>
  writing(async (writer) => (await writer.createSection()).writeBlock(block), [le.shb({ length: want.length }), want]);

const TYPE = 0x80000001;
const plugin = (parts) => ({ type: TYPE, kind: "mine", decode: () => ({}), encode() {}, ...parts });
const decoded = async (parts, ...body) =>
  (await blocksIn(join(le.shb(), le.block(TYPE, body)), { plugins: [plugin(parts)] }))[1];
const encoded = (parts, block) => encodeBlock({ kind: "mine", ...block }, { plugins: [plugin(parts)] });
const optionRow = (definition, value, bytes) => async () => {
  const parts = { options: { it: definition } };
  const body = [le.option(2, bytes), le.u32(0)];
  assert.deepEqual((await decoded(parts, body)).options[0].value, value);
  assert.deepEqual(encoded(parts, { options: [{ name: "it", value }] }), le.block(TYPE, body));
};
const idb = { kind: "interfaceDescription", linkType: 1, snapLength: 0 };

testRows("NTAR", {
  async ntar_open() {
    using temp = scratch();
    for (const mode of ["c", "w", "a"]) {
      await using writer = await open(temp.path("a"), mode);
      await writer.createSection();
    }
    assert.equal((await blocksIn(temp.path("a"))).length, 2);
  },
  ntar_open_by_handlers: async () => assert.equal((await blocksIn(new MemoryFile(file))).length, 4),
  async ntar_close() {
    let closed = 0;
    await blocksIn(Object.assign(new MemoryFile(file), { close: () => void closed++ }));
    assert.equal(closed, 1);
  },
  ntar_getversion: () => assert.match(capseek.version, /^\d+\.\d+\.\d+$/),
  ntar_get_next_section: reading(async (_, capture) => assert.equal((await capture.nextSection()).number, 2)),
  ntar_get_previous_section: reading(async (_, capture) => {
    await capture.nextSection();
    assert.equal((await capture.previousSection()).number, 1);
  }),
  ntar_get_section_options: reading((section) => assert.deepEqual(section.options, [{ ...comment, code: 1 }])),
  ntar_get_next_block: reading(async (section) => assert.equal((await section.nextBlock()).number, 2)),
  ntar_get_previous_block: reading(async (section) => assert.equal((await section.previousBlock()).number, 3)),
  ntar_get_block_type: reading(async (section) =>
    assert.partialDeepStrictEqual({ ...await section.nextBlock() }, { type: 1, ...idb })
  ),
  ntar_get_block_data: reading(async (section) => assert.deepEqual((await section.previousBlock()).data, payload(2))),
  ntar_get_block_options: reading(async (section) => assert.equal((await section.nextBlock()).options[0].value, "hi")),
  ntar_create_section: writing((writer) => writer.createSection(), le.shb({ length: 0 })),
  ntar_add_section_option: writing(
    (writer) => writer.createSection({ options: [comment] }),
    le.shb({ length: 0, list: commented }),
  ),
  async ntar_close_section() {
    const target = new MemoryFile();
    await using writer = await open(target, "w");
    await (await writer.createSection()).close();
    assert.deepEqual(target.bytes(), le.shb({ length: 0 }));
  },
  ntar_create_block: writingBlock(idb, le.idb()),
  ntar_add_block_option: writingBlock({ ...idb, options: [comment] }, le.idb(1, 0, commented)),
  ntar_close_block: writingBlock({ kind: "unknown", type: TYPE, data: hex("01") }, le.block(TYPE, hex("01"))),

  async ntar_read_handler() {
    const source = new MemoryFile(file);
    assert.equal((await blocksIn({ read: (buffer) => source.read(buffer.subarray(0, 1)) })).length, 4);
  },
  async ntar_write_handler() {
    const taken = [];
    await (await open({ write: (bytes) => (taken.push(bytes[0]), 1) }, "w")).close();
    assert.deepEqual(Uint8Array.from(taken), le.shb());
  },
  async ntar_seek_handler() {
    const source = new MemoryFile(file);
    await using capture = await open({ read: source.read.bind(source), seek: source.seek.bind(source) });
    assert.equal((await capture.previousSection()).number, 2);
  },
  async ntar_native_file_open() {
    using temp = scratch();
    await (await open(Deno.createSync(temp.path("a")), "w")).close();
    assert.equal((await blocksIn(Deno.openSync(temp.path("a"))))[0].sectionLength, 0n);
  },
  ntar_plugins: async () =>
    assert.deepEqual([(await decoded({})).kind, (await decoded({ type: 9 })).kind], ["mine", "unknown"]),
  plugin_init: async () =>
    assert.equal((await decoded({ setUp: () => 7, decode: (_, { state }) => ({ state }) })).state, 7),
  async plugin_destroy() {
    const released = [];
    await decoded({ setUp: () => 7, release: (state) => released.push(state) });
    assert.deepEqual(released, [7]);
  },
  plugin_read_data: async () =>
    assert.equal((await decoded({ decode: (body) => ({ n: body.u32() }) }, le.u32(5))).n, 5),
  plugin_write_data: () =>
    assert.deepEqual(encoded({ encode: ({ n }, body) => body.u32(n) }, { n: 5 }), le.block(TYPE, le.u32(5))),
  plugin_read_option: optionRow(
    { code: 2, decode: (r) => r.u8() === 1, encode: (on, w) => w.u8(+on) },
    true,
    hex("01"),
  ),
  plugin_validate_option: () =>
    fails(
      () => encoded({ validateOption: () => assert.fail("never") }, { options: [comment] }),
      "INVALID_ARGUMENT",
      /never/,
    ),
  read_option_string: optionRow(capseek.stringOption(2), "é", "é"),
  read_option_uint32: optionRow(capseek.u32Option(2), 5, le.u32(5)),
  read_option_uint64: optionRow(capseek.u64Option(2), 5n, le.u64(5)),
  read_option_raw: optionRow(capseek.rawOption(2), hex("0001"), hex("0001")),
  write_null_option: () =>
    assert.deepEqual(encoded({ encode: (_, body) => capseek.writeEndOption(body) }), le.block(TYPE, le.u32(0))),
  reallocate_memory: () => assert.equal(encoded({ encode: (_, body) => body.bytes(payload(99_988)) }).length, 100_000),
  ntar_convert_errno: async () => assert.equal((await fails(open(`${sample}.none`), "NOT_FOUND")).cause.code, "ENOENT"),

  NTAR_SUCCESS: () => assert.doesNotReject(blocksIn(file)),
  NTAR_FAILURE_EOF: reading(async (_, capture) =>
    assert.equal(await capture.nextSection() && await capture.nextSection(), undefined)
  ),
  NTAR_FAILURE_NOMOREBLOCKS: reading(async (_, capture) => {
    assert.equal(await capture.previousSection(), undefined);
    const empty = await capture.seekSection(2);
    assert.deepEqual([await empty.nextBlock(), await empty.previousBlock()], [undefined, undefined]);
  }),
  NTAR_FAILURE_FILENOTFOUND: () =>
    Promise.all(["r", "w"].map((mode) => fails(open(`${sample}.none/a`, mode), "NOT_FOUND"))),
  NTAR_FAILURE_FILEEXISTS: () => fails(open(new MemoryFile(file), "c"), "EXISTS"),
  NTAR_FAILURE_ACCESSDENIED: () => fails(open({ read: failing("EACCES") }), "ACCESS_DENIED"),
  NTAR_FAILURE_DISKFULL: async () => fails((await open({ write: failing("ENOSPC") }, "w")).close(), "DISK_FULL"),
  async NTAR_FAILURE() {
    for (const code of ["EIO", "EMFILE", "EWHAT", undefined]) await fails(open({ read: failing(code) }), "IO");
    await fails((await open({ write: failing("EIO") }, "w")).close(), "IO");
  },
  NTAR_FAILURE_BADFILEDESCRIPTOR: reading(async (
    section,
    capture,
  ) => (await capture.close(), fails(section.nextBlock(), "CLOSED"))),
  NTAR_FAILURE_WRITEONREADFILE: reading((_, capture) => {
    assert.equal(capture.createSection, undefined);
    return fails(open({ read: () => 0 }, "w"), "WRONG_MODE");
  }),
  async NTAR_FAILURE_INVALIDFILE() {
    await fails(open(text("hello, world")), "NOT_A_CAPTURE", /text file/);
    await fails(open(join("\r\n\r\r\r\n", le.shb().subarray(4))), "NOT_A_CAPTURE", /text-mode/);
  },
  async NTAR_FAILURE_MALFORMED_BLOCK() {
    const { error } = await readAll(join(le.shb(), le.idb().with(16, 99)));
    assert.deepEqual([error.code, error.offset], ["MALFORMED", 28]);
  },
  NTAR_FAILURE_NOMEM: () => fails(blocksIn(join(le.shb(), le.idb().with(7, 0x7f))), "TOO_LARGE"),
  async NTAR_FAILURE_INVALID_ID() {
    const name = { name: "name", value: "a" };
    for (
      const block of [{ kind: "none" }, { ...idb, linkType: -1 }, { kind: "custom" }, { ...idb, options: [name, name] }]
    ) {
      await fails(() => encodeBlock(block), "INVALID_ARGUMENT");
    }
  },
  NTAR_FAILURE_SECTIONNOTCLOSED: writing(
    (writer) => Promise.all([writer.createSection(), writer.createSection()]),
    Array(2).fill(le.shb({ length: 0 })),
  ),
  NTAR_FAILURE_BLOCKDATAUNREAD: reading(async (section) => assert.equal((await section.nextBlock()).options.length, 1)),
  NTAR_FAILURE_SMALLBUFFER: optionRow(capseek.rawOption(2), payload(65_535), payload(65_535)),
});
