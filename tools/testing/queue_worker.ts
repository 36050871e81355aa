/** A worker process for the queue's tests. It prints the number of each task that it begins, and never finishes one. */
import { is, serveQueue } from "@capseek/parallel/queue";

function run({ n }: { n: number }, signal: AbortSignal): Promise<unknown> {
  console.log(`begun ${n}`);
  return new Promise((resolve) => signal.addEventListener("abort", resolve)).then(() => console.log(`dropped ${n}`));
}

await serveQueue({ job: { shape: is.record({ n: is.count }), run } }, {
  queue: Deno.args[0]!,
  onReady: () => console.log("ready"),
});
