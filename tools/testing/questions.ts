// Asks a capture all that stored tables can answer, so that the answers with and without them can be compared.
import { connections, files, hits, indexTables, names, open, overview, requests } from "capseek";

const rowsOf = (list) => async (capture, query) =>
  (await Array.fromAsync(list(capture, query))).map((it) => it.toJSON());

export const QUESTIONS = {
  connections: rowsOf(connections),
  requests: rowsOf(requests),
  files: rowsOf(files),
  names: rowsOf(names),
  hits: (capture, query) => query.indicator ? rowsOf(hits)(capture, query) : [],
  summary: async (capture, query) => [(await overview(capture, query)).toJSON()],
  packets: (capture, query) =>
    query.name ?? query.indicator ? Array.fromAsync(capture.packets(query), ({ number }) => number) : [],
};

/** One question's rows, with the warnings that came with them as `said`. */
export async function ask(input, question, query = {}, options = {}) {
  const said = [];
  await using capture = await open(input, { onWarning: ({ message }) => said.push(message), ...options });
  return { rows: await QUESTIONS[question](capture, query), said: said.sort() };
}

/** The same from the packets alone. */
export const askPackets = (input, question, query) => ask(input, question, query, { index: ":memory:" });

export async function stored(input, options, indexing) {
  await using capture = await open(input, options);
  return await indexTables(capture, indexing);
}
