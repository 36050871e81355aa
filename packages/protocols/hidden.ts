import type { UnseenNames } from "./name_reader.ts";

/** Counts the places where a name could not be seen. */
export class HiddenNames {
  cutCount = 0;
  lateCount = 0;

  add({ cutCount, isLate }: UnseenNames): void {
    this.cutCount += cutCount;
    this.lateCount += +isLate;
  }

  /** What to tell a user whose answer is empty. */
  hints(): string[] {
    const { cutCount: cut, lateCount: late } = this;
    return [
      ...cut === 0 ? [] : [
        `${cut} ${
          cut === 1 ? "hello, request or DNS message was" : "hellos, requests or DNS messages were"
        } cut short ` +
        "by the snap length or by missing packets, so a name may be hidden",
      ],
      ...late === 0 ? [] : [
        `${late} ${late === 1 ? "connection" : "connections"} of TLS, QUIC or HTTP began before the capture did, so ` +
        `${late === 1 ? "its name" : "their names"} cannot be seen: try --host`,
      ],
    ];
  }
}
