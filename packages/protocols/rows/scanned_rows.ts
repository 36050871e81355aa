import { PacketSet, type Reader, selectsBeyond, windowOf } from "@capseek/reader";
import { preselect, Tracker } from "@capseek/streams/internal";
import type { TableQuery } from "@capseek/tables";
import { RowFollower } from "./follower.ts";
import { FIRST, ID, type Row } from "./row.ts";
import { ScanMeter } from "./scan_meter.ts";
import { packetQueryOf, type RowSource, type Takes } from "./source.ts";
import { RowWindow } from "./time_window.ts";
import type { Unseen } from "./unseen.ts";
import type { Wanted } from "./wanted.ts";

/** Makes a selection's rows from the packets. */
export class ScannedRows implements RowSource {
  readonly #reader: Reader;
  readonly #query: TableQuery;
  readonly #takes: Takes;
  #preselected: Awaited<ReturnType<typeof preselect>> | undefined;
  #window = new RowWindow();

  private constructor(reader: Reader, query: TableQuery, takes: Takes) {
    this.#reader = reader;
    this.#query = query;
    this.#takes = takes;
  }

  /** The reader must seek if there is a condition. */
  static async open(reader: Reader, query: TableQuery, takes: Takes): Promise<ScannedRows> {
    const rows = new ScannedRows(reader, query, takes);
    if (!selectsBeyond(query)) return rows;
    rows.#preselected = await preselect(reader, packetQueryOf(query, takes), true);
    if (takes === "requests" && !query.whole) rows.#window = new RowWindow(await windowOf(reader, query));
    return rows;
  }

  get isEmpty(): boolean {
    return this.#preselected?.packets.isEmpty === true;
  }

  async read(wanted: Wanted): Promise<Unseen> {
    const { deep, signal } = this.#query, { packets, flows } = this.#preselected ?? {}, ids = new PacketSet();
    const follower = new RowFollower(packets ? this.#selected(wanted, ids) : wanted, packets !== undefined);
    const meter = new ScanMeter(this.#reader, this.#query);
    if (this.isEmpty) return follower.unseen;
    const tracker = new Tracker(this.#reader, {
      ...follower.bound(),
      packet(conversation, segment) {
        if (packets?.has(segment.packet)) ids.add(conversation.id);
        meter.add(segment);
        follower.packet(conversation, segment);
      },
      end: (conversation) => follower.end(conversation, !packets || ids.has(conversation.id)),
    }, { deep, signal, flows, onRun: wanted.onRun, onlyTcp: wanted.readsTcp === "name" });
    await tracker.run();
    const warning = !packets && tracker.passedOver.listingWarning();
    if (warning) this.#reader.context.warn(warning);
    return follower.unseen;
  }

  /** Listeners that hear only of what is selected. `ids` has the conversations that are so far. */
  #selected(wanted: Wanted, ids: PacketSet): Wanted {
    const { message, request, wantsFile } = wanted, { packets } = this.#preselected!;
    if (this.#takes === "messages") {
      return {
        ...wanted,
        message: (row) => packets.has(row.get(FIRST)) && message!(row),
      };
    }
    if (this.#takes === "conversations") return wanted;
    const isSelected = (row: Row): boolean => ids.has(row.get(ID)) && this.#window.has(row);
    return {
      ...wanted,
      request: request && ((row) => isSelected(row) && request(row)),
      wantsFile: (row) => isSelected(row) && wantsFile?.(row) !== false,
    };
  }
}
