import type { AstNode, Expr, Select, Span } from "sqlite3-parser";
import { invalid } from "@capseek/codec";

/** A change to a query's text. It is worked out late, so that it can quote parts that change too. */
interface Edit {
  readonly from: number;
  readonly to: number;
  /** Whether it goes around any other change to the same range. */
  readonly wraps?: true;
  text(): string;
}

type Parser = typeof import("sqlite3-parser");

/**
 * A query's syntax tree, and the changes to its text. The parser's spans are exact for names and expressions only:
 * those of list items, such as tables and result columns, reach back to the start of their list.
 */
export class Syntax {
  readonly root: Select;
  readonly #parser: Parser;
  readonly #text: string;
  readonly #edits = new Map<string, Edit>();

  private constructor(parser: Parser, text: string) {
    const result = parser.withOptions({ digitSeparator: "_" }).parseStmt(text);
    if (result.status !== "ok" || result.root.type !== "SelectStmt") {
      throw invalid(`Cannot read the query: ${result.status === "ok" ? "it is no SELECT" : result.errors[0]!.message}`);
    }
    this.root = result.root.body;
    this.#parser = parser;
    this.#text = text;
  }

  /** Parses a query with SQLite's own grammar. */
  static async of(text: string): Promise<Syntax> {
    return new Syntax(await import("sqlite3-parser"), text);
  }

  /** A node and all below it, parents first. Nothing below a node that passes `stopsAt` is listed. */
  nodesIn(root: AstNode, stopsAt?: (node: AstNode) => boolean): AstNode[] {
    const nodes: AstNode[] = [];
    this.#parser.traverse(root, {
      enter(node) {
        nodes.push(node);
        return stopsAt?.(node) ? "skip" : "continue";
      },
    });
    return nodes;
  }

  /** The same, without what is inside subqueries. */
  ownNodesIn(root: AstNode): AstNode[] {
    return this.nodesIn(root, (node) => node !== root && node.type === "Select");
  }

  /** Replaces a range of the text, and with it any earlier change to just that range. */
  replace({ offset, length }: Pick<Span, "offset" | "length">, text: () => string): void {
    this.#edits.set(`${offset},${length}`, { from: offset, to: offset + length, text });
  }

  /** Puts other text around an expression, which may itself change later. */
  wrap(node: Expr, around: (text: string) => string): void {
    const key = `around ${node.span.offset},${node.span.length}`;
    const edit: Edit = {
      from: node.span.offset,
      to: endOf(node),
      wraps: true,
      text: () => {
        this.#edits.delete(key);
        const inner = this.render(node);
        this.#edits.set(key, edit);
        return around(`(${inner})`);
      },
    };
    this.#edits.set(key, edit);
  }

  /** The text of a node, or of the whole query, as it has been changed. */
  render(node?: { readonly span: Span }): string {
    const [from, to] = node ? [node.span.offset, endOf(node)] : [0, this.#text.length];
    const inside = [...this.#edits.values()]
      .filter((edit) => edit.from >= from && edit.to <= to && !(node && edit.from === to))
      .sort((a, b) => a.from - b.from || b.to - a.to || (a.wraps ? -1 : 1));
    let [text, at] = ["", from];
    for (const edit of inside) {
      if (edit.from < at) continue;
      text += `${this.#text.slice(at, edit.from)} ${edit.text()} `;
      at = edit.to;
    }
    return text + this.#text.slice(at, to);
  }

  /** Where the first closing parenthesis from `offset` on ends. One in a comment does not count. */
  afterParenthesis(offset: number): number {
    for (const token of this.#parser.tokenize(this.#text.slice(offset))) {
      if (token.text === ")") return offset + endOf(token);
    }
    return offset;
  }
}

/** Where a node ends. */
export function endOf({ span }: { readonly span: Span }): number {
  return span.offset + span.length;
}

/** An expression without the parentheses around it. */
export function bare(expr: Expr): Expr {
  return expr.type === "ParenthesizedExpr" && expr.exprs.length === 1 ? bare(expr.exprs[0]!) : expr;
}

/** The conditions that an expression joins with AND. */
export function conjunctsOf(expr: Expr | undefined): Expr[] {
  const inner = expr && bare(expr);
  if (inner?.type !== "BinaryExpr" || inner.op !== "And") return inner ? [inner] : [];
  return [...conjunctsOf(inner.left), ...conjunctsOf(inner.right)];
}

/** The column that a node names, in lower case. */
export function columnNamed(node: AstNode): { table?: string; name: string } | undefined {
  if (node.type === "ParenthesizedExpr" && node.exprs.length === 1) return columnNamed(node.exprs[0]!);
  if (node.type === "Id") return { name: node.name.toLowerCase() };
  if (node.type === "NameExpr") return { name: node.name.text.toLowerCase() };
  if (node.type !== "QualifiedExpr") return undefined;
  return { table: node.table.text.toLowerCase(), name: node.column.text.toLowerCase() };
}

/** A name as SQL text. */
export function quoted(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

/** One side of a comparison, and what it is compared with. */
export interface Comparison {
  readonly subject: Expr;
  /** With "=", the subject equals any of the others. "other" is a comparison that says nothing of its range. */
  readonly operator: "=" | "<" | "<=" | ">" | ">=" | "other";
  readonly others: readonly Expr[];
}

/** Each operator as it reads from the left, and from the right. */
const OPERATORS: Partial<Record<string, readonly Comparison["operator"][]>> = {
  Equals: ["=", "="],
  Less: ["<", ">"],
  LessEquals: ["<=", ">="],
  Greater: [">", "<"],
  GreaterEquals: [">=", "<="],
  NotEquals: ["other", "other"],
  Is: ["other", "other"],
  IsNot: ["other", "other"],
};

/** The comparisons that all hold where a node is true. */
export function comparisonsIn(node: AstNode): Comparison[] {
  if (node.type === "BinaryExpr") {
    const sides = [node.left, node.right];
    return (OPERATORS[node.op] ?? []).map((operator, at) => ({
      subject: sides[at]!,
      operator,
      others: [sides[1 - at]!],
    }));
  }
  if (node.type === "InListExpr") {
    return [{ subject: node.lhs, operator: node.not ? "other" : "=", others: node.rhs ?? [] }];
  }
  if (node.type !== "BetweenExpr") return [];
  return [
    { subject: node.lhs, operator: node.not ? "other" : ">=", others: [node.start] },
    { subject: node.lhs, operator: node.not ? "other" : "<=", others: [node.end] },
  ];
}
