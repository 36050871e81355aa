import type {
  AstNode,
  CommonTableExpr,
  Expr,
  FromClause,
  JoinedSelectTable,
  Select,
  SelectFrom,
  TableCallSelectTable,
  TableSelectTable,
} from "sqlite3-parser";
import { columnNamed, conjunctsOf, type Syntax } from "./syntax.ts";

/** The bits of SQLite's join types. */
export const Join = { NATURAL: 4, LEFT: 8, RIGHT: 16 } as const;

/** The tables that are as long as the capture. */
export type LongTable = "packets" | "blocks";

type TableNode = TableSelectTable | TableCallSelectTable;

/** One place where a query reads `packets` or `blocks`. Each gets a table of its own, with just what it needs. */
export interface Reference {
  readonly table: LongTable;
  readonly node: TableNode;
  /** What the query calls it. */
  readonly alias: string;
  /** The join that brings it in, unless it comes first. */
  readonly join: JoinedSelectTable | undefined;
  /** The SELECT whose FROM names it; none inside a join in parentheses. */
  readonly core: SelectFrom | undefined;
  /** The terms of WHERE and of every ON beside it. */
  readonly terms: readonly Expr[];
  /** Those of them that a row of this table must pass to have any effect. */
  readonly conditions: readonly Expr[];
  /** Whether a star or a natural join uses columns that the query does not name. */
  readonly usesEveryColumn: boolean;
  /** The name of the column that an expression is, if it cannot be that of another table. */
  columnOf(expr: AstNode): string | undefined;
}

/** Whether a join has one of these bits. */
export function isJoin({ operator }: JoinedSelectTable, bits: number): boolean {
  return operator.type === "TypedJoinJoinOperator" && ((operator.joinType ?? 0) & bits) !== 0;
}

/** Whether a node names a table. */
export function namesTable(node: AstNode): node is TableNode {
  return node.type === "TableSelectTable" || node.type === "TableCallSelectTable";
}

/** What the names in a query stand for. */
export class Names {
  readonly references: Reference[] = [];
  /** Every name in the query, of any kind, in lower case. */
  readonly all = new Set<string>();
  /** Whether a star or a natural join anywhere uses columns that the query does not name. */
  usesUnnamedColumns = false;
  /** The column names that the query makes up itself. */
  readonly ownColumns = new Set<string>();
  /** The WITH clause that a table's name means. */
  readonly commonTables = new Map<AstNode, CommonTableExpr>();
  readonly #syntax: Syntax;
  readonly #columns: Record<LongTable, readonly string[]>;

  /** `columns` lists those of each table, hidden ones included. */
  constructor(syntax: Syntax, columns: Record<LongTable, readonly string[]>) {
    this.#syntax = syntax;
    this.#columns = columns;
    for (const node of syntax.nodesIn(syntax.root)) {
      if (node.type === "Id" || node.type === "Name") {
        this.all.add((node.type === "Id" ? node.name : node.text).toLowerCase());
      }
      this.usesUnnamedColumns ||= node.type.endsWith("StarResultColumn");
      if (node.type === "IndexedColumn") this.ownColumns.add(node.colName.text.toLowerCase());
      if (node.type !== "ExprResultColumn" || !node.alias) continue;
      const alias = node.alias.name.text.toLowerCase();
      if (alias !== columnNamed(node.expr)?.name) this.ownColumns.add(alias);
    }
    this.#visit(syntax.root, []);
  }

  /** The name of the capture's own table that a node means. */
  tableOf(node: AstNode): string | undefined {
    return namesTable(node) && !this.commonTables.has(node) ? node.tblName.objName.text.toLowerCase() : undefined;
  }

  /** Whether a node means `sections` or `interfaces`, which are loaded whole. */
  isShortTable(node: AstNode): boolean {
    return ["sections", "interfaces"].includes(this.tableOf(node) ?? "");
  }

  #visit(select: Select, outer: readonly CommonTableExpr[]): void {
    const visible = [...select.with?.ctes ?? [], ...outer];
    const nodes = this.#syntax.ownNodesIn(select).slice(1);
    for (const node of nodes.filter(namesTable).filter(({ tblName }) => !tblName.dbName)) {
      const name = node.tblName.objName.text.toLowerCase();
      const common = visible.find(({ tblName }) => tblName.text.toLowerCase() === name);
      if (common) this.commonTables.set(node, common);
    }
    for (const node of nodes) {
      if (node.type === "Select") this.#visit(node, visible);
      else if (node.type === "SelectFrom" && node.from) this.#add(node.from, node);
      else if (node.type === "SubSelectTable") this.#add(node.from, undefined);
    }
  }

  #add({ select: first, joins = [] }: FromClause, core: SelectFrom | undefined): void {
    const termsOf = (join?: JoinedSelectTable): Expr[] =>
      join?.constraint?.type === "OnJoinConstraint" ? conjunctsOf(join.constraint.expr) : [];
    const where = conjunctsOf(core?.whereClause);
    const natural = joins.some((join) => isJoin(join, Join.NATURAL));
    this.usesUnnamedColumns ||= natural;
    const sharesNames = natural || joins.some(({ constraint }) => constraint?.type === "UsingJoinConstraint");
    for (const join of [undefined, ...joins]) {
      const node = join?.table ?? first!;
      const table = this.tableOf(node);
      if (!namesTable(node) || (table !== "packets" && table !== "blocks")) continue;
      const alias = node.alias?.name.text.toLowerCase() ?? table;
      // An outer join keeps the rows that fail its ON, except those of the table that a LEFT JOIN brings in.
      const deciding = joins.some((it) => isJoin(it, Join.RIGHT))
        ? []
        : joins.filter((it) => it === join || !isJoin(it, Join.LEFT));
      const starred = core?.columns.some((it) =>
        it.type === "StarResultColumn" || (it.type === "TableStarResultColumn" && it.table.text.toLowerCase() === alias)
      );
      const hidden = this.#columns[table].slice(this.#columns[table].indexOf("from_packet"));
      this.references.push({
        ...{ table, node, alias, join, core },
        terms: [...where, ...joins.flatMap(termsOf)],
        conditions: [...where, ...deciding.flatMap(termsOf)],
        usesEveryColumn: natural || starred !== false,
        columnOf: (expr) => {
          const column = columnNamed(expr);
          if (!column || !this.#columns[table].includes(column.name)) return undefined;
          const isOwn = column.table === undefined
            ? !sharesNames || hidden.includes(column.name)
            : column.table === alias;
          return isOwn ? column.name : undefined;
        },
      });
    }
  }
}
