import { detectFormat, type WarningListener } from "@capseek/codec";
import { formatByName, type Output, type Sink } from "@capseek/handlers/sink";

/** A sink that warns if what is written at its start is of another format than the output's name says. */
export function checkingName(sink: Sink, output: Output, warn: WarningListener | undefined): Sink {
  const named = formatByName(output);
  if (!named) return sink;
  return {
    ...sink,
    write(bytes, offset) {
      const format = offset === 0 && detectFormat(bytes);
      if (format && format !== named) {
        warn?.({ code: "OUTPUT_NAME", message: `${sink.name} is written as ${format}, though its name says ${named}` });
      }
      return sink.write(bytes, offset);
    },
  };
}
