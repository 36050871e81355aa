import { MessageChannel, MessagePort, receiveMessageOnPort, Worker } from "node:worker_threads";
import { type Packed, unpack } from "./packed.ts";
import type { Assignment, Report } from "./serve.ts";

/** Node would let each worker's young generation grow to 48 MB. */
const RESOURCE_LIMITS = { maxYoungGenerationSizeMb: 4 };

/** One worker, as the main thread sees it. It keeps the process alive only while `ended` is awaited. */
export class Thread {
  /** Whether it has ended, as far as the event loop has told. */
  hasEnded = false;
  readonly #worker: Worker;
  readonly #port: MessagePort;
  readonly #exit: Promise<unknown>;

  /** Throws if the runtime refuses to start a worker. */
  constructor(entry: URL, assignment: Omit<Assignment, "port">) {
    const { port1, port2: port } = new MessageChannel();
    this.#port = port1;
    this.#worker = new Worker(entry, {
      workerData: { ...assignment, port } satisfies Assignment,
      transferList: [port, ...Object.values(assignment.common).filter((field) => field instanceof MessagePort)],
      resourceLimits: RESOURCE_LIMITS,
    });
    this.#exit = new Promise((resolve) => this.#worker.on("error", resolve).on("exit", resolve)).then(() =>
      this.hasEnded = true
    );
    this.#worker.unref();
  }

  /** The next report, if one has come. It is fetched, since a busy main thread seldom gives events a turn. */
  receive(): { report: Report; buffer: ArrayBuffer } | undefined {
    const packed: Packed | undefined = receiveMessageOnPort(this.#port)?.message;
    return packed && { report: unpack(packed) as Report, buffer: packed.buffer };
  }

  /** Lets it fill the buffer of one of its reports again. */
  giveBack(buffer: ArrayBuffer): void {
    if (buffer.byteLength > 0) this.#port.postMessage(buffer, [buffer]);
  }

  /** Gives it the fields that its next tasks have in common. */
  share(common: object): void {
    this.#port.postMessage(common);
  }

  /** Asks it to drop its task. Terminating it instead would leave its files open and its locks held. */
  stop(): void {
    this.#port.postMessage(null);
  }

  /** Resolves when the worker has ended, well or badly. */
  async ended(): Promise<void> {
    this.#worker.ref();
    await this.#exit;
  }

  close(): void {
    this.#port.close();
  }
}
