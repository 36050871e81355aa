import type { Warning } from "@capseek/codec";
import { FlowSet } from "@capseek/flows/internal";
import { allOf, PacketSet, type Reader, selectsBeyond, selectsByFlow, withoutConversations } from "@capseek/reader";
import type { PartSource } from "@capseek/reader/parts";
import { preselect } from "@capseek/streams/internal";
import type { TableQuery } from "@capseek/tables";
import { Domains } from "../domains.ts";
import { Indicators } from "../indicators/indicators.ts";
import { IndicatorSearch } from "../indicators/search.ts";
import { ID } from "../rows/row.ts";
import { packetQueryOf, type RowSource, type Takes } from "../rows/source.ts";
import type { Unseen } from "../rows/unseen.ts";
import type { Wanted } from "../rows/wanted.ts";
import { chooseByPackets, NameChoice } from "./choose.ts";
import { type Choice, ChosenRows } from "./chosen_rows.ts";
import { StoredRows } from "./stored_rows.ts";

/** Gives a selection's rows from the stored tables, with the warnings that reading the packets would give. */
export class StoredSelection implements RowSource {
  isEmpty = false;
  readonly #rows: StoredRows;
  readonly #reader: Reader;
  readonly #query: TableQuery;
  #choice: Choice = {};
  /** Which messages are selected, where that is not all those of the chosen conversations. */
  #names: NameChoice | undefined;

  private constructor(rows: StoredRows, reader: Reader, query: TableQuery) {
    this.#rows = rows;
    this.#reader = reader;
    this.#query = query;
  }

  /** Takes a source over. It is `undefined` if the packets have to be read. */
  static async open(
    reader: Reader,
    source: PartSource,
    query: TableQuery,
    takes: Takes,
  ): Promise<RowSource | undefined> {
    const rows = await StoredRows.open(reader, source, query);
    if (!rows) return undefined;
    const selection = new StoredSelection(rows, reader, query);
    let isReady = false;
    try {
      isReady = !selectsBeyond(query) || await selection.#choose(takes);
      return isReady ? selection : undefined;
    } finally {
      if (!isReady) rows.close();
    }
  }

  async read(wanted: Wanted): Promise<Unseen> {
    const names = this.#names, { message } = wanted;
    const unseen = await this.#chosen(this.#choice)
      .read(names && message ? { ...wanted, message: (row) => names.has(row) && message(row) } : wanted);
    const warning = !this.#choice.ids &&
      this.#rows.passedOver({ onlyTcp: wanted.readsTcp === "name" }).listingWarning();
    if (warning) this.#reader.context.warn(warning);
    return unseen;
  }

  close(): void {
    this.#rows.close();
  }

  #chosen(choice: Choice): ChosenRows {
    return new ChosenRows(this.#rows, { reader: this.#reader, signal: this.#query.signal }, choice);
  }

  /** Applies the conditions in the order that a selection of packets does. Returns whether the rows can tell. */
  async #choose(takes: Takes): Promise<boolean> {
    const query = this.#query, { warn } = this.#reader.context, warnings: Warning[] = [];
    const byPackets = await chooseByPackets(this.#rows, this.#reader, query);
    if (!byPackets) return false;
    let { ids } = byPackets, names: NameChoice | undefined;
    for (const list of allOf<string | readonly string[]>(query.name)) {
      ({ ids } = names = await NameChoice.of(this.#rows, new Domains(list, warn), { ...byPackets, ids }, names));
    }
    for (const list of allOf<string | readonly string[]>(query.indicator)) {
      const among = this.#chosen({ ...byPackets, ids, window: undefined }), found = ids = new PacketSet();
      const search = new IndicatorSearch(new Indicators(list, query.communitySeed), (row) => found.add(row.get(ID)));
      warnings.push(...search.warnings(await among.read(search.wanted)));
    }
    const keepsToPackets = takes !== "conversations" && !query.whole;
    this.#choice = { ...byPackets, ids, window: keepsToPackets ? byPackets.window : undefined };
    this.#names = keepsToPackets ? names : undefined;
    await this.#explain(takes, warnings);
    return true;
  }

  /** Says what selecting the packets would. The flow index has the counts for that, so hardly a packet is read. */
  async #explain(takes: Takes, warnings: readonly Warning[]): Promise<void> {
    const reader = this.#reader, query = packetQueryOf(this.#query, takes);
    if (this.#choice.ids!.isEmpty) {
      this.isEmpty = (await preselect(reader, query, true)).packets.isEmpty;
      return;
    }
    const rest = { ...withoutConversations(query), isPart: true, isWidened: query.whole };
    const nothing = selectsByFlow(rest) ? { within: new FlowSet() } : { among: new PacketSet() };
    if (selectsBeyond(rest)) await preselect(reader, { ...rest, ...nothing }, true);
    const passedOver = !selectsBeyond(rest) && this.#rows.passedOver().warning();
    [...passedOver ? [passedOver] : [], ...warnings].forEach(reader.context.warn);
  }
}
